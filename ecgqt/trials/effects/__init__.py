"""From the intervals of a trial's ECGs to each drug's effect."""
