"""The physics, written once as Pyomo blocks. docs/plant.md gives the equations."""
