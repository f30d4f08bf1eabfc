__version__ = "0.1.0"

# Raised by a release that moves the marks: see docs/contributing.md.
MEASUREMENT_VERSION = 3  # by definition
UNRECORDED_MEASUREMENT_VERSION = 1  # by definition: that of the release which recorded none

VERSIONS = f"{__version__} (measurement {MEASUREMENT_VERSION})"  # a worker must have the same
