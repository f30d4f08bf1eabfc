"""Cancelling atrial flutter waves (Jacquemet 2011)."""
