"""Placing the marks on templates, and carrying them to each beat."""
