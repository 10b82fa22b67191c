"""The control problem, its controllers and solvers, and the closed loop, for any system."""
