"""Sailing a plan on the dynamic plant: under MPC, and under the rules that it is judged by."""
