"""Exercise tests: their phases, Cabasson's adaptation and Varadarajan's loop."""
