"""Standard control problems, with reference optima from an independent solver."""

from pccopt.examples.catalogue import load, names
from pccopt.examples.example import Example
from pccopt.examples.suite import run_suite

__all__ = ["Example", "load", "names", "run_suite"]
