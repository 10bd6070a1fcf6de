"""What can be said of a scenario without running it. docs/analysis.md has the derivations."""
