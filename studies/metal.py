"""What the metal's heat capacity and the columns' heat loss do to the `vessel` plant."""

from pathlib import Path

from studies.experiments import vessel
from studies.figures import grid
from studies.jobs import Runner, job
from studies.tables import table
from studies.vessel import CUTS, cut_table

MODELS = ("solvent", "metal")
INPUTS = {"with the boiler": [30, 0.1, 0.9, 1], "on waste heat alone": [10, 0, 0.35, 1]}


def run(runner: Runner, size: str, out: Path) -> list[str]:
    smoke = size == "smoke"
    stays = (6,) if smoke else (1, 6, 24, 168)
    cases = [
        (name, hours, model)
        for name in list(INPUTS)[: 1 if smoke else None]
        for hours in stays
        for model in MODELS
    ]
    starts = runner(
        {
            (name, hours, model): job(
                vessel.start_up, inputs=INPUTS[name], stopped_hours=hours, thermal_model=model
            )
            for name, hours, model in cases
        }
    )
    figure, panels = grid(1, 2, height=2.6)
    for model in MODELS:
        start = starts[cases[0][0], stays[-1], model]
        for panel, key in zip(panels, ("reboiler", "stored"), strict=True):
            panel.plot(start["minutes"][:120], start[key][:120], label=model)
    for panel, title in zip(panels, ("Reboiler, K", "CO₂ stored, kg/s"), strict=True):
        panel.set(title=title, xlabel=f"Minutes after a stop of {stays[-1]} h")
    panels[1].legend(frameon=False, title="thermal_model")
    figure.savefig(out / "metal-start.png")
    keys = ("first_K", "minutes_to_90", "fuel_kg", "lost_t", "steady_kg_per_s")
    heads = ["reboiler at the start, K", "start-up time, min", "start-up fuel, kg"]
    heads += ["CO₂ not stored, t", "steady CO₂ stored, kg/s"]
    forms = (".0f", ".0f", ".0f", ".2f", ".3f")
    rows = [[*case, *map(format, (starts[case][key] for key in keys), forms)] for case in cases]
    cuts = runner(
        {
            name: job(vessel.gas_cut, inputs=row, hours=1 if smoke else 3, thermal_model="metal")
            for name, row in list(CUTS.items())[: 1 if smoke else None]
        }
    )
    return [
        "## Start-ups",
        "At a load of 0.55, the plant stops from its steady state, and later starts again at once "
        f"at the same inputs: {'; '.join(f'{row} {name}' for name, row in INPUTS.items())}. "
        "The start-up lasts until it stores 90 % of its steady rate, and the start-up fuel is what "
        "the boiler and the generators burn until then. The CO₂ not stored is the shortfall from "
        f"the steady rate over the first {vessel.START_UP_HOURS} h.",
        table(["inputs", "stopped, h", "thermal_model", *heads], rows),
        "![A start-up with and without the metal](metal-start.png)",
        "## A cut of 30 % in flue gas",
        "With the metal. The study `vessel` has it without.",
        cut_table(cuts, out / "metal-cut.png"),
        "![The response to the cut](metal-cut.png)",
    ]
