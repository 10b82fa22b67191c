"""Validation of the plant's models against measured data."""
