"""Pyomo expressions to CasADi and back, and the analysis of their structure."""
