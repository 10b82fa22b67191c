"""pccopt on standard benchmark plants: against do-mpc, in closed loop, and by size."""

from pathlib import Path
from typing import Any

import numpy as np

from studies.experiments import reactor, systems
from studies.figures import grid
from studies.jobs import Runner, job
from studies.tables import machine, table

# Samples of the Klatt-Engell loop, solvers of the other loops, and the plants' sizes.
_STANDARD = (
    100,
    ("ipopt", "sqp", "ipopt-full"),
    {"column": (36, 110, 366), "ship's plant": (5, 16, 55)},
)
SIZES: dict[str, Any] = {
    "smoke": (3, ("ipopt",), {"column": (4, 8)}),
    "standard": _STANDARD,
    "full": _STANDARD,
}
_DRAWN = {
    "exothermic reactor": ("temperature", "coolant"),
    "fed-batch reactor": ("concentration.substrate", "feed"),
    "distillation column": ("x.1", "reflux_ratio"),
    "IDAES stirred tank": ("temperature", "tank.control_volume.heat"),
}


def _klatt_engell(runner: Runner, samples: int, out: Path) -> list[str]:
    cases = {"B = 0.6": False, "a new set-point every ten samples": True}
    jobs = {name: job(reactor.closed_loops, samples=samples, varied=v) for name, v in cases.items()}
    found = runner(jobs | {"set-up": job(reactor.set_up)}, timed=True)
    rows, reference = [], next(iter(reactor.DO_MPC_SETTINGS))
    for case in cases:
        warm_ms = {name: 1e3 * np.array(each["step_s"][1:]) for name, each in found[case].items()}
        best_ms = min(np.median(warm_ms[name]) for name in reactor.DO_MPC_SETTINGS)
        for name, each in found[case].items():
            apart = np.abs(np.subtract(each["states"], found[case][reference]["states"])).max(
                axis=0
            )
            median = float(np.median(warm_ms[name]))
            rows.append(
                [
                    case,
                    name,
                    median,
                    warm_ms[name].max(),
                    f"{best_ms / median:.1f}",
                    f"{apart[1]:.1e}",
                    f"{apart[2]:.1e}",
                ]
            )
    figure, panels = grid(2, 2, sharex=True)
    for name, style in (("Ipopt()", "-"), (reference, "--")):
        each = found[list(cases)[1]][name]
        columns = (*np.transpose(each["states"])[1:3, 1:], *np.transpose(each["inputs"]))
        for panel, values, title in zip(
            panels, columns, ("B, mol/l", "Reactor, °C", "Flow, 1/h", "Heat, kJ/h"), strict=True
        ):
            panel.plot(reactor.SAMPLE_H * np.arange(1, samples + 1), values, style, label=name)
            panel.set_title(title, loc="left", fontsize=10)
    panels[0].legend(frameon=False)
    figure.supxlabel("Time, h", fontsize=10)
    figure.savefig(out / "systems-klatt-engell.png")
    heads = ["case", "controller", "median, ms", "worst, ms", "times do-mpc's best"]
    return [
        "## The Klatt-Engell reactor against do-mpc",
        f"{samples} samples in closed loop, with the same collocation, cost, soft limit and "
        "penalties on moves. do-mpc's equations are written apart from the Pyomo "
        "model. Times are of a whole warm "
        "step, taken in turns, and our solvers run with `fallback=False`. The last columns are the "
        "furthest from do-mpc's own closed loop.",
        table([*heads, "B, mol/l", "reactor, K"], rows),
        "![](systems-klatt-engell.png)",
        table(["before the first solve", "seconds"], found["set-up"].items()),
    ]


def _loops(runner: Runner, solvers: tuple[str, ...], out: Path) -> list[str]:
    found = runner(
        {(p, s): job(systems.loop, plant=p, solver=s) for p in systems.LOOPS for s in solvers},
        timed=True,
    )
    figure, panels = grid(2, len(_DRAWN), sharex="col")
    rows = []
    for (plant, solver), each in found.items():
        first, name = found[plant, solvers[0]]["table"], _DRAWN[plant][0]
        apart = np.abs(np.subtract(each["table"][name], first[name])).max() / np.ptp(first[name])
        figures = (
            each["solves"],
            each["failed_solves"],
            len(each["unmet"]),
            1e3 * each["median_solve_s"],
        )
        rows.append([plant, solver, *figures, f"{apart:.0e}"])
    for i, (plant, names) in enumerate(_DRAWN.items()):
        columns = found[plant, solvers[0]]["table"]
        for panel, name, style in zip(
            panels[i :: len(_DRAWN)], names, ("default", "steps-post"), strict=True
        ):
            panel.plot(columns["time"], columns[name], drawstyle=style)
            panel.set_title(f"{plant}\n" * (name == names[0]) + name, loc="left", fontsize=9)
    figure.savefig(out / "systems-loops.png")
    return [
        "## Four more plants",
        "All but the last are in `pccopt.examples`. Each solver has its default fallback. "
        "The last column is how far the upper curve below "
        "lies from that of the first solver, over its range.",
        table(
            ["plant", "solver", "solves", "failed", "limits missed", "median, ms", "apart"], rows
        ),
        "![](systems-loops.png)",
    ]


def _sizes(runner: Runner, sizes: dict[str, tuple[int, ...]]) -> list[str]:
    rows = []
    for plant, each in sizes.items():
        found = runner(
            {size: job(systems.at_size, plant=plant, size=size) for size in each}, timed=True
        )
        figures = [list(result.values()) for result in found.values()]
        rows += [[plant, *row] for row in figures]
        rows.append(
            ["ratio", *(b / a if a else None for a, b in zip(figures[0], figures[-1], strict=True))]
        )
    return [
        "## Size",
        "Each is a user's `System` at the default two elements of "
        "two points, from an empty cache. An "
        "iteration is a rollout of ten moves of five samples, with its gradient and Hessian. "
        "The memory is what all this adds to the process's peak, the compiler's included.",
        table(["plant", "states", "reading, s", "compiling, s", "an iteration, s", "MB"], rows),
    ]


def run(runner: Runner, size: str, out: Path) -> list[str]:
    samples, solvers, sizes = SIZES[size]
    return [
        machine(),
        *_klatt_engell(runner, samples, out),
        *_loops(runner, solvers, out),
        *_sizes(runner, sizes),
    ]
