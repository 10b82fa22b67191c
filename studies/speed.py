"""The compiled integrator against IDAS, scaling with the horizon, data generation, start-up."""

from pathlib import Path

from studies.experiments import timing
from studies.experiments.prediction import data_generation
from studies.jobs import Runner, job
from studies.tables import machine, table
from studies.wording import IDAS, PAPER_PLANT, horizon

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
            horizon(moves, hold): job(timing.horizon, moves=moves, hold=hold, count=min(repeats, 5))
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
        "CEM with IDAS, tolerance 1e-6, one core": "idas_s",
        "CEM with IDAS, tolerance 1e-4, one core": "idas_loose_s",
        "CEM with the compiled integrator, one core": "kernel_one_core_s",
        "CEM with the compiled integrator, all cores": "kernel_s",
        "SQP (the default solver), warm start": "sqp_s",
    }
    parts = [
        ["hybrid, with the paper's networks", ce["step_us"]],
        ["first-principles model alone", ce["physics_us"]],
    ]
    keys = ("solve_s", "iterations", "peak_mb", "rollout_s", "jacobian_s", "hessian_s")
    scaling = []
    for pair in pairs:
        names = [horizon(moves, hold) for moves, hold in pair]
        short, long = ([found[name][key] for key in keys] for name in names)
        ratios = (b / a if a else None for a, b in zip(short, long, strict=True))
        scaling += [[names[0], *short], [names[1], *long], ["ratio of the two rows above", *ratios]]
    return [
        f"{PAPER_PLANT} All timings are on this plant. The compiled integrator is pccopt's "
        f"fixed-step Radau method. {IDAS} {machine()}",
        "## One solve by the cross-entropy method",
        f"At the paper's settings, the cross-entropy method (CEM) simulates {ce['steps']:.0f} "
        "samples in one solve. The IDAS rows call IDAS once per sample, without the neural "
        f"networks. They time {subset} of the same input sequences, and scale that time up. The "
        "speed-up is relative to the first row.",
        table(
            ["Method", "Time, s", "Speed-up"],
            [[way, ce[key], round(ce["idas_s"] / ce[key])] for way, key in ways.items()],
        ),
        "## Simulating one sample",
        "The compiled integrator simulates a batch of input sequences on one core.",
        table(["Model", "Time per sample, µs"], parts),
        "## A ten times longer prediction horizon",
        "The solve time and the iterations are means over warm-started solves by the default "
        "solver. The memory is what one solve allocates. The last three columns time one "
        "simulation of the horizon and its derivatives. A ratio of 10 means linear growth.",
        table(
            [
                "Horizon",
                "Solve time, s",
                "Iterations",
                "Peak memory, MB",
                "Simulation, s",
                "Jacobian, s",
                "Hessian, s",
            ],
            scaling,
        ),
        f"## Generating {samples} samples of training data",
        "The `paper` excitation has random input steps of one length, and `rich` has steps of "
        "varied length that often reach the bounds. The errors compare the first episode with "
        "IDAS, with each differential state divided by its standard deviation. MSE is the mean "
        "squared error.",
        table(
            ["Excitation", "Time, s", "MSE against IDAS", "Largest error"],
            [[name, *found[name].values()] for name in ("paper", "rich")],
        ),
        "## The command `pccopt run`",
        "The first run compiles the model and the solver. The second finds them in the cache.",
        table(
            ["Run", "Time, s", "Peak memory, MB"],
            [
                [f"first run, a voyage of {hours:g} h", main["first_s"], round(main["first_mb"])],
                [
                    "second run, one solve and the figure",
                    main["second_s"],
                    round(main["second_mb"]),
                ],
            ],
        ),
    ]
