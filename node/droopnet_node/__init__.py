"""A converter's controller on its own clock. It loads NumPy and nothing heavier. Not public API."""
