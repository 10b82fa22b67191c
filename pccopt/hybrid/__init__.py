"""Discrete-time models of the plant: physics alone, or corrected by two networks."""
