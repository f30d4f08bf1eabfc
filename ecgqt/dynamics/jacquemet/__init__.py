"""Jacquemet's optimiser and its nested searches."""
