"""The physics against measured data."""
