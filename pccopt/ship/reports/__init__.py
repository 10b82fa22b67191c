"""Figures, text and HTML reports of plans and runs."""
