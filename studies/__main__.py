"""Run studies and write their tables and figures."""

import argparse
import difflib
import importlib
from pathlib import Path

from studies.jobs import Runner

HERE = Path(__file__).parent
# Each with the sentence that opens its page.
STUDIES = {
    "modelling": "See how much of an imperfect model's error the paper's two networks remove.",
    "efficiency": "See how much data a hybrid model needs, beside networks alone.",
    "learning": "See how well terms are learnt from sensors, and how long that takes.",
    "control": "Compare controllers, models and solvers by their cost in closed loop.",
    "regret": "See how near the default controller comes to the best possible cost.",
    "voyages": "See what few sensors, poor forecasts and a worn solvent cost on a voyage.",
    "estimators": "Compare the Kalman filter with moving-horizon estimation.",
    "convergence": "Choose the number of layers and of collocation points.",
    "vessel": "Check the `vessel` plant's steady values, balances, dynamics and speed.",
    "metal": "See what the metal's heat capacity does to start-ups and to a cut in flue gas.",
    "logs": "See how long a long log takes to read, and in how much memory.",
    "planning": "Check the plan against a separate model, and see how long the commands take.",
    "transients": "See how near a sailed voyage comes to its plan, on rough logs too.",
    "sizing": "Check designs against sizes 10 % larger and smaller, and on the dynamic plant.",
    "routes": "See what EMPC gains over simple rules on whole routes.",
    "forecasts": "See whether planning against load scenarios pays when the forecast is wrong.",
    "robustness": "See how often the gradient solvers fail, and how long they take.",
    "solvers": "Compare our solvers' times and plans on the same problems.",
    "rivals": "Compare a whole control step with fatrop and do-mpc, on small models.",
    "rivals_ship": "Compare a whole control step with fatrop and do-mpc, on the ship's plants.",
    "robust_rivals": "Compare robust MPC with do-mpc's, and with nominal MPC.",
    "realtime": "See what the real-time iteration costs, and how fast the environments run.",
    "speed": "See how fast the kernel is, and how its time grows with the horizon.",
    "systems": "See how models other than the ship's fare, and how time grows with their size.",
    "release": "See how much faster pccopt is than release 2.",
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m studies", description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", metavar="STUDY", help=f"any of {', '.join(STUDIES)} (default: all)")
    sizes = ("smoke", "standard", "full")
    add("--size", choices=sizes, default="standard", help="how long they run (default: standard)")
    add("--out", type=Path, help="folder for the pages (default: runs/studies-SIZE)")
    add(
        "--cache",
        type=Path,
        default=HERE / ".cache",
        help="of finished jobs (default: studies/.cache)",
    )
    add("--workers", type=int, help="local processes (default: one for each core)")
    add("--dask", metavar="ADDRESS", help="run the jobs on this Dask scheduler (default: here)")
    arguments = parser.parse_args()
    for name in set(arguments.names) - set(STUDIES):
        near = difflib.get_close_matches(name, STUDIES, n=1)
        hint = f"did you mean {near[0]!r}?" if near else f"choose from {', '.join(STUDIES)}"
        parser.error(f"no study {name!r}; {hint}")
    runner = Runner(arguments.cache, workers=arguments.workers, dask=arguments.dask)
    out = arguments.out or Path("runs") / f"studies-{arguments.size}"
    out.mkdir(parents=True, exist_ok=True)
    for name in arguments.names or STUDIES:
        lines = importlib.import_module(f"studies.{name}").run(runner, arguments.size, out)
        command = f"`python -m studies {name} --size {arguments.size}`"
        page = [f"# Study: {name}", f"{STUDIES[name]} Written by {command}.", *lines]
        (out / f"{name}.md").write_text("\n\n".join(page) + "\n", encoding="utf-8")
        print(f"Wrote {out / name}.md")


if __name__ == "__main__":
    main()
