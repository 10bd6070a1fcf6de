"""Running a scenario in each mode, and replaying a run."""
