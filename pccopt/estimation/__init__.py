"""Filters and fits, for any system."""
