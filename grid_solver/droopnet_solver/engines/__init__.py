"""What steps a network through time, or linearises it. An engine knows no device by name."""
