"""DAE integrators: IDAS, and the compiled Radau integrator with its sensitivities."""
