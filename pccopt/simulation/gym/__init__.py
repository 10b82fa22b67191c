"""Gymnasium environments of any controlled system. They need the `gym` extra."""
