"""The whole cost of capture on a ship: capital, yearly costs and the return on them."""
