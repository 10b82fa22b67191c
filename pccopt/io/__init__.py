"""Load logs, results, figures and reports."""
