"""Sorting beats by shape, and averaging them into templates."""
