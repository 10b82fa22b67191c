"""What the ship needs from a capture plant, and the plants that provide it."""
