"""Judging beats over the whole recording: each gets a QT or a reason for none."""
