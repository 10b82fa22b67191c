"""Random Pyomo.DAE models, compared with SciPy's Radau and with Pyomo's own collocation."""
