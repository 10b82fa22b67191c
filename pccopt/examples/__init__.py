"""Standard control problems, each with a reference optimum from an independent solver."""

from pccopt.examples.catalogue import load, names
from pccopt.examples.example import Example

__all__ = ["Example", "load", "names"]
