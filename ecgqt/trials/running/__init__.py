"""A whole trial, from its table to its files."""
