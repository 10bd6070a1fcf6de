"""Measured clocks: their files, their stability, and the oscillator that fits one."""
