"""Confidence intervals: Jacquemet's, and those that allow for drift."""
