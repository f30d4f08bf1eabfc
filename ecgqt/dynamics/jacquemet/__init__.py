"""Jacquemet's optimiser, and its search of the curves."""
