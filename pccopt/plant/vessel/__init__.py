"""The `vessel` plant: its units, and the flowsheet that joins them. See docs/theory/vessel.md."""
