"""The control problem, its solvers, estimation and the closed loop."""
