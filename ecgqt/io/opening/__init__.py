"""Telling what a file holds, and handing it to its reader."""
