"""Size a capture plant for a ship and its route, at the least total annual cost."""
