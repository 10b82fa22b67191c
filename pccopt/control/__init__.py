"""The optimal control problem, MPC, its solvers, and simple policies, for any system."""
