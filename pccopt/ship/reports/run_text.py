"""A run's summary in words, for the terminal and the report."""

from collections.abc import Mapping
from typing import Any

_ROWS = (
    ("hours", "Voyage", "{:.2f} h"),
    ("mean_load", "Mean load", "{:.1%}"),
    ("mean_cost_usd_per_s", "Mean cost", "{:.5f} $/s"),
    ("cost_above_floor_usd_per_s", "Cost above the fuel floor", "{:.5f} $/s"),
    ("no_capture_cost_usd_per_s", "Cost with no capture", "{:.5f} $/s"),
    ("capture_rate", "Capture rate", "{:.2%}"),
    ("net_co2_avoided_t", "Net CO2 avoided", "{:.2f} t"),
    ("usd_per_t_avoided", "Fuel cost for each tonne avoided", "{:.2f} $/t"),
    ("co2_stored_t", "CO2 stored", "{:.2f} t"),
    ("extra_fuel_t", "Extra fuel", "{:.2f} t"),
    ("running_cost_usd", "Fuel, solvent and disposal", "{:.0f} $"),
    ("max_violation_K", "Worst temperature violation", "{:.3f} K"),
    ("solves", "Solves", "{}"),
    ("failed_solves", "Failed solves", "{}"),
    ("solves_out_of_time", "Solves out of time", "{}"),
    ("solves_outside_data", "Solves outside the networks' data", "{}"),
    ("median_solve_s", "Median solve", "{:.3f} s"),
)


def summary_rows(summaries: list[Mapping[str, Any]]) -> list[list[str]]:
    """A label, then a cell for each summary."""
    spent = "Running cost" if "running_cost_usd" in summaries[0] else "Fuel cost"
    return [
        [
            label.replace("Fuel cost", spent),
            *("n/a" if each.get(key) is None else form.format(each[key]) for each in summaries),
        ]
        for key, label, form in _ROWS
        if any(key in each for each in summaries)
    ]


def shortened(sentences: list[str], most: int) -> list[str]:
    rest = len(sentences) - most
    return sentences[:most] + [f"and {rest} more, listed in run.json"] * (rest > 0)
