"""The labels of a voyage's summary, for the terminal and the report."""

from collections.abc import Mapping
from typing import Any

from pccopt.simulation.text import Row

_ROWS = (
    ("hours", "Voyage", "{:.2f} h"),
    ("mean_load", "Mean load", "{:.1%}"),
    ("mean_cost_usd_per_s", "Mean cost", "{:.5f} $/s"),
    ("cost_above_floor_usd_per_s", "Cost above the minimum fuel cost", "{:.5f} $/s"),
    ("no_capture_cost_usd_per_s", "Cost with no capture", "{:.5f} $/s"),
    ("capture_rate", "Capture rate", "{:.2%}"),
    ("net_co2_avoided_t", "Net CO2 avoided", "{:.2f} t"),
    ("usd_per_t_avoided", "Fuel cost per tonne avoided", "{:.2f} $/t"),
    ("co2_stored_t", "CO2 stored", "{:.2f} t"),
    ("extra_fuel_t", "Extra fuel", "{:.2f} t"),
    ("running_cost_usd", "Fuel, solvent and disposal", "{:.0f} $"),
    ("max_violation_K", "Worst temperature violation", "{:.3f} K"),
)


def voyage_rows(summary: Mapping[str, Any]) -> list[Row]:
    """The rows of a table of summaries like this one."""
    spent = "Running cost" if "running_cost_usd" in summary else "Fuel cost"
    return [(key, label.replace("Fuel cost", spent), form) for key, label, form in _ROWS]
