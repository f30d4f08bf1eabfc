"""Tables of QT and RR that were measured elsewhere."""
