"""The release, for the packages below `droopnet` too."""

__version__ = "0.1.0"
