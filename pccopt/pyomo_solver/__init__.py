"""`SolverFactory("pccopt.ipopt")`: IPOPT for any smooth Pyomo model."""
