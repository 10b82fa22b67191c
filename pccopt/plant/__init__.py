"""Post-combustion CO2 capture with aqueous MEA, as Pyomo blocks. See docs/theory/paper-plant.md."""
