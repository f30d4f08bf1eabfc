"""Choosing a correction, its result, and storing and comparing results."""
