"""The release, and the version of the format of stored outputs."""

__version__ = "0.1.0"

FORMAT_VERSION = 2
