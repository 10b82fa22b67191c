"""The studies of the paper and our own. Run `python -m studies --help` in the checkout."""
