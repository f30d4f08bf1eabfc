"""Finding the heartbeats, and the damaged samples."""
