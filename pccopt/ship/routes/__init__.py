"""Routes, and the files that describe them."""
