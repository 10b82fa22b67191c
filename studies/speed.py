"""The compiled integrator against IDAS, scaling with the horizon, data generation, start-up."""

from pathlib import Path

from studies.experiments import timing
from studies.experiments.prediction import data_generation
from studies.jobs import Runner, job
from studies.tables import machine, table

# Pairs of horizons, as moves and hold.
_TENFOLD = (((10, 10), (10, 100)), ((10, 20), (10, 200)), ((5, 20), (50, 20)))
# Plans timed by IDAS, repeats, horizons, samples of data, and hours of the main job.
SIZES = {
    "smoke": (1, 1, (((10, 1), (10, 10)),), 500, 0.01),
    "standard": (200, 11, _TENFOLD, 200_000, 8),
    "full": (2000, 21, _TENFOLD, 200_000, 8),
}


def run(runner: Runner, size: str, out: Path) -> list[str]:
    subset, repeats, pairs, samples, hours = SIZES[size]
    jobs = {
        "sampler": job(timing.sampler, subset=subset, repeats=repeats),
        **{
            f"{moves} of {hold}": job(timing.horizon, moves=moves, hold=hold, count=min(repeats, 5))
            for pair in pairs
            for moves, hold in pair
        },
        "paper": job(data_generation, samples=samples, excitation="paper"),
        "rich": job(data_generation, samples=samples, excitation="rich"),
        "main": job(timing.main_job, hours=hours),
    }
    found = runner(jobs, timed=True)
    ce, main = found["sampler"], found["main"]
    ways = {
        "IDAS for each sample, tolerance 1e-6, one core": "idas_s",
        "the same at a tolerance of 1e-4": "idas_loose_s",
        "the kernel, one core": "kernel_one_core_s",
        "the kernel, all cores": "kernel_s",
        "the default solver on the same instance, warm": "sqp_s",
    }
    parts = [["with the paper's networks", ce["step_us"]], ["physics alone", ce["physics_us"]]]
    keys = ("solve_s", "iterations", "peak_mb", "rollout_s", "jacobian_s", "hessian_s")
    scaling = []
    for pair in pairs:
        names = [f"{moves} of {hold}" for moves, hold in pair]
        short, long = ([found[name][key] for key in keys] for name in names)
        ratios = (b / a if a else None for a, b in zip(short, long, strict=True))
        scaling += [[names[0], *short], [names[1], *long], ["ratio", *ratios]]
    return [
        machine(),
        "## One cross-entropy solve at the paper's settings",
        f"It takes {ce['steps']:.0f} model steps. "
        f"The IDAS rows time {subset} of the very same plans, "
        "without the networks, and scale that up.",
        table(
            ["", "seconds", "times faster"],
            [[way, ce[key], round(ce["idas_s"] / ce[key])] for way, key in ways.items()],
        ),
        "## A step in a batch, on one core",
        table(["", "µs a sample"], parts),
        "## Ten times the horizon",
        "Means of the default solver's warm solves. The memory is what a solve allocates.",
        table(
            [
                "moves, and samples in each",
                "warm solve, s",
                "iterations",
                "peak MB",
                "one rollout, s",
                "Jacobian, s",
                "Hessian, s",
            ],
            scaling,
        ),
        f"## Generating {samples} samples",
        table(
            ["excitation", "seconds", "MSE against IDAS", "worst error, standard deviations"],
            [[name, *found[name].values()] for name in ("paper", "rich")],
        ),
        "## `pccopt run`",
        table(
            ["", "seconds", "peak MB"],
            [
                [f"{hours:g} h from an empty cache", main["first_s"], round(main["first_mb"])],
                [
                    "second start, through one solve and the figure",
                    main["second_s"],
                    round(main["second_mb"]),
                ],
            ],
        ),
    ]
