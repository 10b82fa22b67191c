"""How far the total cost of a tonne may be from its estimate, and which assumptions drive that."""
