"""Controllers of a capture plant under a scenario's prices and limits."""
