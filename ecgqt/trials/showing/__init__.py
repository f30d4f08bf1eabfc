"""A trial's results as people read them."""
