"""Any Pyomo.DAE model as named states, inputs, disturbances and parameters."""
