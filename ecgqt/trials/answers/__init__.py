"""From the estimates, and the checks on them, to the answer for each drug."""
