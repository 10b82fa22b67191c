"""The solvers that ship with pccopt."""
