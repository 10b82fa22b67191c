"""The cheapest operation of a whole route, from steady states of the `vessel` plant."""
