"""Starts and steers a grid, the same way in all three modes."""
