"""Carbon capture at sea: scenarios, routes, logs, planning, sailing and reports."""
