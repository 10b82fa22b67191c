"""The carbon price at which the plant breaks even, with its operation planned anew."""

from collections.abc import Callable

from pccopt.errors import SolveError

# The most that a scenario takes.
HIGHEST_PRICE_USD_PER_T = 1e5
# A price above zero, so that the allowances can be recovered from their value.
LOWEST_PRICE_USD_PER_T = 1e-3
_RELATIVE_TOLERANCE = 1e-8
_MOST_ITERATIONS = 200


def break_even_price(gain_at: Callable[[float], tuple[float, float]]) -> float | None:
    """The price at which the yearly gain is zero, by Newton's method within a bracket.

    The plan is a linear program, so its gain is convex and piecewise linear in the price, and
    Newton's method ends in a few steps. Payments that the plan does not optimise, such as FuelEU's,
    can make the gain jump; bisection then finds the price at which it jumps across zero.

    Args:
        gain_at: For a price in $/t, the gain in $ and its derivative with the operation held.

    Returns:
        The price. It is 0 if the plant pays at any price, and None if a higher price does not
        make it pay.

    Raises:
        SolveError: The search did not converge.
    """
    low, high = 0.0, HIGHEST_PRICE_USD_PER_T
    price = high
    gain, derivative = gain_at(price)
    if gain < 0 or derivative <= 0:
        return None
    for _ in range(_MOST_ITERATIONS):
        step = -gain / derivative if derivative > 0 else float("inf")
        if abs(step) <= _RELATIVE_TOLERANCE * price:
            return price
        low, high = (price, high) if gain < 0 else (low, price)
        if high <= LOWEST_PRICE_USD_PER_T:
            return 0.0
        if high - low <= _RELATIVE_TOLERANCE * high:
            return high
        price = max(price + step, LOWEST_PRICE_USD_PER_T)
        if not low < price < high:
            price = (low + high) / 2
        gain, derivative = gain_at(price)
    raise SolveError(f"the break-even carbon price was not found, from {low:g} to {high:g} $/t")
