"""pccopt on standard benchmark plants: against do-mpc, in closed loop, and by size."""

from pathlib import Path
from typing import Any

import numpy as np

from studies.experiments import reactor, systems
from studies.figures import grid
from studies.jobs import Runner, job
from studies.tables import machine, table
from studies.wording import bullets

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
_LABELS = {
    "do-mpc, as it comes": "do-mpc, default settings",
    "do-mpc, small barrier": "do-mpc, small barrier parameter",
    "do-mpc, adaptive barrier": "do-mpc, adaptive barrier parameter",
    "Ipopt()": "pccopt, IPOPT",
    "Sqp()": "pccopt, SQP",
    "pccopt, compiling": "pccopt, including compilation",
    "pccopt, cached": "pccopt, compiled code cached",
    "do-mpc": "do-mpc",
    "column": "distillation column",
    "ship's plant": "CO₂ capture plant",
}
_DRAWN = {
    "exothermic reactor": ("temperature", "coolant"),
    "fed-batch reactor": ("concentration.substrate", "feed"),
    "distillation column": ("x.1", "reflux_ratio"),
    "IDAES stirred tank": ("temperature", "tank.control_volume.heat"),
}


def _klatt_engell(runner: Runner, samples: int, out: Path) -> list[str]:
    cases = {"constant, 0.6 mol/l": False, "changes every ten samples": True}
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
                    _LABELS[name],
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
            panels,
            columns,
            (
                "Concentration of B, mol/l",
                "Reactor temperature, °C",
                "Feed rate, 1/h",
                "Heat flow, kJ/h",
            ),
            strict=True,
        ):
            panel.plot(
                reactor.SAMPLE_H * np.arange(1, samples + 1), values, style, label=_LABELS[name]
            )
            panel.set_title(title, loc="left", fontsize=10)
    panels[0].legend(frameon=False)
    figure.supxlabel("Time, h", fontsize=10)
    figure.savefig(out / "systems-klatt-engell.png")
    heads = ["Set-point", "Controller", "Median step, ms", "Slowest step, ms", "Speed-up"]
    heads += ["Difference in B, mol/l", "Difference in temperature, K"]
    return [
        "## The Klatt-Engell reactor, compared with do-mpc",
        "Each controller makes the concentration of the product B follow a set-point for "
        f"{samples} samples. All have the same collocation, stage cost, soft constraint and input "
        "rate penalties. do-mpc's equations are written separately from the Pyomo model.",
        bullets(
            "Times cover a whole warm-started step, and the controllers take turns. pccopt's "
            "solvers run with `fallback=False`.",
            "The speed-up is the median time of do-mpc's fastest setting, divided by the row's "
            "median.",
            "The differences are the largest from the closed loop of do-mpc with its default "
            "settings.",
        ),
        table(heads, rows),
        "![Closed loops of pccopt and do-mpc under a changing set-point](systems-klatt-engell.png)",
        table(
            ["Controller", "Set-up time before the first solve, s"],
            [[_LABELS[name], seconds] for name, seconds in found["set-up"].items()],
        ),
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
        "## Four more processes in closed loop",
        "All but the IDAES stirred tank are in `pccopt.examples`. The solvers are IPOPT on the "
        "shooting problem (`ipopt`), pccopt's SQP method (`sqp`) and IPOPT on the full "
        "collocation NLP (`ipopt-full`), each with its default fallback.",
        "The figure shows an output (top) and an input (bottom) of each process under the first "
        "solver. The last column of the table is the largest difference from that output, as a "
        "fraction of its range.",
        table(
            [
                "Process",
                "Solver",
                "Solves",
                "Failed solves",
                "Constraints violated",
                "Median solve, ms",
                "Output difference",
            ],
            rows,
        ),
        "![An output and an input of each of the four closed loops](systems-loops.png)",
    ]


def _sizes(runner: Runner, sizes: dict[str, tuple[int, ...]]) -> list[str]:
    rows = []
    for plant, each in sizes.items():
        found = runner(
            {size: job(systems.at_size, plant=plant, size=size) for size in each}, timed=True
        )
        figures = [list(result.values()) for result in found.values()]
        rows += [[_LABELS[plant], *row] for row in figures]
        rows.append(
            [
                "ratio, largest to smallest",
                *(b / a if a else None for a, b in zip(figures[0], figures[-1], strict=True)),
            ]
        )
    return [
        "## Time and memory against model size",
        "Each row builds a `System` from a Pyomo model, with an empty cache and the default "
        "collocation of two elements with two points each. An iteration simulates ten control "
        "intervals of five samples, and computes the gradient and the Hessian. The memory is what "
        "all this adds to the peak of the process, including the compiler.",
        table(
            [
                "Process",
                "States",
                "Reading the model, s",
                "Compilation, s",
                "One iteration, s",
                "Memory, MB",
            ],
            rows,
        ),
    ]


def run(runner: Runner, size: str, out: Path) -> list[str]:
    samples, solvers, sizes = SIZES[size]
    return [
        machine(),
        *_klatt_engell(runner, samples, out),
        *_loops(runner, solvers, out),
        *_sizes(runner, sizes),
    ]
