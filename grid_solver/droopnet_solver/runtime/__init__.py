"""The tick, its events and pacing, and the shell that puts it on the bus."""
