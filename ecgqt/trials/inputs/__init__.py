"""From the rows of a trial's table to the intervals of each of its ECGs."""
