"""From Pyomo expressions to derivatives, integrators and solvers. It knows no chemistry."""
