"""Standard control and estimation problems, and the measured runs of a pilot plant."""

from pccopt.examples.catalogue import load, names
from pccopt.examples.example import Example
from pccopt.examples.suite import run_suite
from pccopt.plant.validation.imperial import ImperialPilot

__all__ = ["Example", "ImperialPilot", "load", "names", "run_suite"]
