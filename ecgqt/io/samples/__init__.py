"""Tables and arrays of samples."""
