"""The `vessel` plant: steady values, convergence, balances, a cut in flue gas, and speed."""

from pathlib import Path
from typing import Any

import numpy as np

from studies.experiments import vessel
from studies.figures import grid
from studies.jobs import Runner, job
from studies.tables import machine, table
from studies.wording import IDAS, REFERENCE, VESSEL_INPUTS, VESSEL_PLANT

# From a separate implementation of this plant in CasADi, on the refined chemistry.
REFERENCE_VALUES = {
    (30, 0.1, 0.9, 1, 0.55): (5061, 1.273, 0.804, 932, 0.281, 0.477, 390.9),
    (10, 0, 0.35, 1, 0.55): (1745, 0.464, 0.414, 294, 0.298, 0.512, 390.1),
    (35, 0.16, 0.7, 1, 0.8): (7149, 1.671, 0.971, 1196, 0.211, 0.432, 393.5),
    (8, 0, 0.8, 1, 0.2): (712, 0.185, 0.163, 128, 0.409, 0.516, 381.6),
}
VALUES = {
    "reboiler_duty_kW": ("Reboiler duty, kW", ".0f"),
    "co2_stored_kg_per_s": ("CO₂ stored, kg/s", ".3f"),
    "net_co2_avoided_kg_per_s": ("Net CO₂ avoided, kg/s", ".3f"),
    "electric_power_kW": ("Electric power, kW", ".0f"),
    "lean_loading": ("Lean loading, mol/mol", ".3f"),
    "rich_loading": ("Rich loading, mol/mol", ".3f"),
    "reboiler_temperature_K": ("Reboiler temperature, K", ".1f"),
}
CUTS = {"30, 0.1, 0.9, 1": [30, 0.1, 0.9, 1], "25, 0.13, 0.9, 1": [25, 0.13, 0.9, 1]}
# Faber et al., as read from the figures of Åkesson et al. (2011).
ESBJERG = ["Esbjerg, measured", None, "2 to 3", "15 to 20", "about 45", None, "within 0.5"]
CUT_METHOD = (
    "At an engine load of 0.55, the flow of treated flue gas drops by 30 %, while the solvent "
    "flow and the reboiler duty stay constant. Each response time runs until the variable has "
    "made that percentage of its largest change. The first row, and the grey bands in the figure, "
    "are measurements at the Esbjerg pilot plant by Faber et al., read from the figures of "
    "Åkesson et al. (2011). That is a different plant, so the comparison is only qualitative."
)


def _values(runner: Runner, chemistries: tuple[str, ...]) -> str:
    cases = [[*case, vessel.USUAL[-1]] for case in REFERENCE_VALUES]
    found = runner({c: job(vessel.steady_values, chemistry=c, cases=cases) for c in chemistries})
    rows = []
    for i, (case, expected) in enumerate(REFERENCE_VALUES.items()):
        ours = {
            f"pccopt, `{name}`": [values[i][key] for key in VALUES]
            for name, values in found.items()
        }
        for name, numbers in {"reference": expected, **ours}.items():
            cells = map(format, numbers, (form for _, form in VALUES.values()))
            where = [case[-1], ", ".join(map(str, case[:-1]))] if name == "reference" else [""] * 2
            rows.append([*where, name, *cells])
    return table(["Engine load", "Inputs", "Model", *(head for head, _ in VALUES.values())], rows)


def _convergence(runner: Runner, points: int) -> str:
    usual, fine = runner(
        {n: job(vessel.over_the_box, refinement=n, points=points, seed=2) for n in (1, 2)}
    ).values()
    rows = []
    for key, label, aim in (
        ("capture", "capture rate, % of the engine's CO₂", 0.3),
        ("treated", "capture rate, % of the treated gas's CO₂", 0.3),
        ("lean", "lean loading, mol/mol", 0.003),
    ):
        change = np.abs(np.subtract(usual[key], fine[key]))
        percentiles = np.percentile(change, [50, 95, 99, 100]).tolist()
        rows.append([label, *percentiles, f"{(change > aim).sum()} of {points} above {aim}"])
    return table(
        [
            "Quantity",
            "Median change",
            "95th percentile",
            "99th percentile",
            "Largest change",
            "Points above tolerance",
        ],
        rows,
    )


def _balances(found: dict[str, Any]) -> str:
    keys = (*vessel.BALANCES, "solute", "holdup", "relative_flow")
    least = ["Lowest concentration, kmol/m³", "Lowest hold-up", "Lowest relative gas flow"]
    return table(
        ["Test", "States checked", *(f"Error in {each}" for each in vessel.BALANCES), *least],
        [[name, each["count"], *(f"{each[k]:.1e}" for k in keys)] for name, each in found.items()],
    )


def _draw_stay(stay: dict[str, Any], path: Path) -> None:
    figure, panels = grid(1, 2, height=2.4)
    titles = {"reboiler": "Reboiler temperature, K", "stored": "CO₂ stored, kg/s"}
    for panel, (key, title) in zip(panels, titles.items(), strict=True):
        panel.plot(stay["hours"], stay[key])
        panel.set(title=title, xlabel="Time, h")
    figure.savefig(path)


def _response_minutes(cut: dict[str, Any], key: str, share: float) -> float:
    """The minutes until the response reaches this share of its largest change."""
    change = np.array(cut[key]) - cut[key][0]
    return float(cut["minutes"][np.argmax(change / change[np.abs(change).argmax()] >= share)])


def cut_table(found: dict[str, Any], path: Path) -> str:
    figure, panels = grid(1, 3, height=2.6)
    titles = {
        "capture": "Capture rate, % of treated CO₂",
        "top": "Stripper top temperature change, K",
        "reboiler": "Reboiler temperature change, K",
    }
    for name, cut in found.items():
        for panel, (key, title) in zip(panels, titles.items(), strict=True):
            values = np.array(cut[key]) - cut[key][0] * (key != "capture")
            panel.plot(np.array([-10, *cut["minutes"]]), [values[0], *values], label=name)
            panel.set(title=title, xlabel="Minutes after the step")
    shade = {"color": "0.5", "alpha": 0.25, "linewidth": 0}
    panels[0].axvspan(2, 3, **shade)
    panels[1].axvspan(15, 20, **shade)
    panels[1].axvspan(44, 46, **shade)
    panels[2].axhspan(-0.5, 0.5, label="Esbjerg, measured", **shade)
    panels[2].legend(frameon=False)
    figure.savefig(path)
    rows = [
        [
            f"`vessel`, inputs {name}",
            f"{cut['capture'][0]:.0f} to {max(cut['capture']):.0f}",
            *(
                _response_minutes(cut, *each)
                for each in (("capture", 0.63), ("top", 0.05), ("top", 0.63))
            ),
            *(f"{np.ptp(cut[key]):.1f}" for key in ("top", "reboiler")),
        ]
        for name, cut in found.items()
    ]
    heads = ["Plant", "Capture rate, initial to peak, %", "Capture rate: time to 63 %, min"]
    heads += ["Stripper top: time to 5 %, min", "Stripper top: time to 63 %, min"]
    heads += ["Stripper top: temperature change, K", "Reboiler: temperature change, K"]
    return table(heads, [ESBJERG, *rows])


def run(runner: Runner, size: str, out: Path) -> list[str]:
    smoke = size == "smoke"
    cold_hours, jump_hours = (1, 1) if smoke else (24, 96)
    sound = runner(
        {
            "steady states at the corners of the operating range": job(
                vessel.corners, loads=[0] if smoke else [0, 0.05, 0.5, 1]
            ),
            "all inputs and disturbances jump every half hour": job(
                vessel.jumps, hours=jump_hours, seed=0
            ),
            "stay": job(vessel.port_stay, cold_hours=cold_hours),
        }
    )
    _draw_stay(sound["stay"], out / "vessel-stay.png")
    sound[f"a shutdown, {cold_hours} h stopped, and a restart"] = sound.pop("stay")
    cuts = runner(
        {n: job(vessel.gas_cut, inputs=row, hours=1 if smoke else 3) for n, row in CUTS.items()}
    )
    timing = job(vessel.timings, points=2 if smoke else 64, days=0 if smoke else 5)
    times = runner({"times": timing}, timed=True)["times"]
    return [
        f"{VESSEL_PLANT} {VESSEL_INPUTS}",
        "## Steady states",
        f"{REFERENCE} A loading is in moles of CO₂ per mole of amine.",
        _values(runner, ("calibrated",) if smoke else ("refined", "calibrated")),
        "## Mesh convergence",
        "The table gives the absolute change in the steady state when both columns have twice as "
        "many elements. The operating points are a Sobol sample of the input ranges, engine loads "
        "from 0 to 1, and sea temperatures from 278 to 305 K. These points were not used to "
        "choose the mesh.",
        _convergence(runner, 2 if smoke else 512),
        "## Mass and energy balances",
        "The errors are the largest in each balance over the whole solvent loop, relative to the "
        "inflow with the gas or to the reboiler duty. The last three columns give the lowest "
        "values of variables that must not be negative beyond rounding error. Every steady-state "
        "solve and simulation succeeded.",
        _balances(sound),
        "![Reboiler temperature and CO₂ stored during a shutdown and a restart](vessel-stay.png)",
        "## Step response to 30 % less flue gas",
        CUT_METHOD,
        cut_table(cuts, out / "vessel-cut.png"),
        "![Capture rate and temperatures after the drop in flue gas](vessel-cut.png)",
        "## Simulation time",
        "A day of a voyage has constant inputs and a random engine load. On a rough day, all "
        "inputs and disturbances jump across their ranges every hour. The compiled integrator is "
        f"pccopt's fixed-step Radau method. {IDAS} {machine()}",
        table(
            ["Task", "Median time, s", "Longest time, s"],
            [
                [
                    name.replace("on the kernel", "by the compiled integrator"),
                    float(np.median(each)),
                    max(each),
                ]
                for name, each in times.items()
                if each
            ],
        ),
    ]
