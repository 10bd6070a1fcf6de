"""The physics. It owns simulated time and records the run. Not public API."""
