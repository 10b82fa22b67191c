"""Smooth approximations of nonsmooth functions, as Pyomo expressions."""

from pyomo.environ import sqrt

from pccopt.plant.si import Value


def smooth_max(first: Value, second: Value, width: Value) -> Value:
    """max(first, second), with the kink smoothed over about `width`."""
    return 0.5 * (first + second + sqrt((first - second) ** 2 + width**2))


def excess(number: Value, width: Value) -> Value:
    """max(number, 0), smoothed over about `width`. Unlike `smooth_max`, it is 0 below 0."""
    return ((number + abs(number)) / 2) ** 3 / (number**2 + width**2)


def positive(number: Value, unit: Value = 1) -> Value:
    """A positive number unchanged, safe to divide by or take roots of.

    Interval analysis, such as IDAES's diagnostics, cannot follow a chain of correlations otherwise.
    """
    return abs(number) + 1e-30 * unit
