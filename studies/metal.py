"""What the metal's heat capacity and the columns' heat loss do to the `vessel` plant."""

from pathlib import Path

from studies.experiments import vessel
from studies.figures import grid
from studies.jobs import Runner, job
from studies.tables import table
from studies.vessel import CUT_METHOD, CUTS, cut_table
from studies.wording import VESSEL_INPUTS, VESSEL_PLANT, bullets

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
    for panel, title in zip(panels, ("Reboiler temperature, K", "CO₂ stored, kg/s"), strict=True):
        panel.set(title=title, xlabel=f"Minutes after a stop of {stays[-1]} h")
    panels[1].legend(frameon=False, title="thermal_model")
    figure.savefig(out / "metal-start.png")
    keys = ("first_K", "minutes_to_90", "fuel_kg", "lost_t", "steady_kg_per_s")
    heads = ["Reboiler at restart, K", "Start-up time, min", "Start-up fuel, kg"]
    heads += ["CO₂ not stored, t", "Steady CO₂ storage rate, kg/s"]
    forms = (".0f", ".0f", ".0f", ".2f", ".3f")
    rows = [[*case, *map(format, (starts[case][key] for key in keys), forms)] for case in cases]
    cuts = runner(
        {
            name: job(vessel.gas_cut, inputs=row, hours=1 if smoke else 3, thermal_model="metal")
            for name, row in list(CUTS.items())[: 1 if smoke else None]
        }
    )
    return [
        f"{VESSEL_PLANT} With `thermal_model` set to `solvent`, the model leaves out the heat "
        "capacity of the steel. With `metal`, it includes that heat capacity and the columns' "
        f"heat loss. {VESSEL_INPUTS}",
        "## Start-ups",
        "The plant stops from its steady state at an engine load of 0.55, and cools. It then "
        "restarts with a step to the same inputs: "
        f"{'; '.join(f'{row} {name}' for name, row in INPUTS.items())}.",
        bullets(
            "The start-up lasts until the plant stores CO₂ at 90 % of its steady rate.",
            "The start-up fuel is what the boiler and the generators burn for the plant until "
            "then.",
            "The CO₂ not stored is the shortfall from the steady rate over the first "
            f"{vessel.START_UP_HOURS} h.",
        ),
        table(["Operation", "Length of stop, h", "`thermal_model`", *heads], rows),
        "![A start-up with and without the metal](metal-start.png)",
        "## Step response to 30 % less flue gas",
        "These results include the metal. The study `vessel` has the same test without it.",
        CUT_METHOD,
        cut_table(cuts, out / "metal-cut.png"),
        "![Capture rate and temperatures after the drop in flue gas](metal-cut.png)",
    ]
