"""Pueyo's weight profile and regression models, and Veski's."""
