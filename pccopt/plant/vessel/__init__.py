"""The `vessel` plant: its units, and the flowsheet that joins them. See docs/vessel.md."""
