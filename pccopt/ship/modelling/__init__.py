"""Data sets of a capture plant, and hybrid models that are trained on them."""
