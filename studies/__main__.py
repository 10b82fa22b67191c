"""Run studies and write their tables and figures."""

import argparse
import difflib
import importlib
from pathlib import Path

from studies.jobs import Runner

HERE = Path(__file__).parent
# The title of each study's page, and the sentence that opens it.
STUDIES = {
    "modelling": (
        "Prediction accuracy of the hybrid model",
        "This study measures how much of a first-principles model's error two neural networks "
        "remove.",
    ),
    "efficiency": (
        "Data efficiency of hybrid and black-box models",
        "This study measures how much training data a hybrid model needs, compared with neural "
        "networks alone.",
    ),
    "learning": (
        "Learning unknown terms from sensor data",
        "This study measures the accuracy and the training time of neural networks that learn "
        "unknown terms inside a first-principles model.",
    ),
    "control": (
        "Closed-loop cost of economic and tracking MPC",
        "This study compares economic MPC (EMPC) with tracking MPC, and compares their models and "
        "solvers, by the cost in closed loop.",
    ),
    "regret": (
        "Economic MPC against perfect foresight",
        "This study measures how near the default economic MPC (EMPC) comes to the lowest "
        "possible cost.",
    ),
    "voyages": (
        "Control with few sensors, poor forecasts and degraded solvent",
        "This study measures what state estimation, load forecast errors and solvent degradation "
        "cost under economic MPC (EMPC).",
    ),
    "estimators": (
        "Kalman filter against moving-horizon estimation",
        "This study compares the extended Kalman filter (EKF) with moving-horizon estimation "
        "(MHE).",
    ),
    "convergence": (
        "Discretisation error in space and time",
        "This study shows how the results depend on the number of layers in a column and on the "
        "collocation grid.",
    ),
    "vessel": (
        "Verification of the vessel plant model",
        "This study checks the steady states, mesh, balances, dynamics and simulation time of the "
        "`vessel` plant.",
    ),
    "metal": (
        "Effect of the metal's heat capacity",
        "This study shows how the heat capacity of the plant's steel changes start-ups and the "
        "response to a drop in flue gas flow.",
    ),
    "logs": (
        "Time and memory to read long engine logs",
        "This study measures the time and memory that `pccopt log` needs to read a long CSV file.",
    ),
    "planning": (
        "Voyage plans: cross-check and run time",
        "This study checks voyage plans against a separate implementation, and times `pccopt "
        "plan` and `pccopt run`.",
    ),
    "transients": (
        "Simulated voyages against their plans",
        "This study measures how closely a closed-loop simulation of the dynamic plant follows "
        "the voyage plan, including on rapidly changing loads.",
    ),
    "sizing": (
        "Verification of optimised plant sizes",
        "This study checks optimised capture plant designs against equipment 10 % smaller and "
        "larger, and in closed-loop simulation.",
    ),
    "routes": (
        "Economic MPC against baseline controllers on whole routes",
        "This study measures how much economic MPC (EMPC) saves over rule-based control and "
        "tracking MPC.",
    ),
    "forecasts": (
        "Nominal and robust economic MPC under forecast errors",
        "This study tests whether robust economic MPC (EMPC), which plans for several load "
        "scenarios, saves money when the load forecast is wrong.",
    ),
    "robustness": (
        "Reliability of the SQP and IPOPT solvers",
        "This study counts how often the two gradient-based solvers fail on random optimal "
        "control problems, and measures their solve times.",
    ),
    "solvers": (
        "Solve times of pccopt's solvers",
        "This study compares the solve time and solution quality of several solvers on the same "
        "economic MPC problems.",
    ),
    "rivals": (
        "Speed against fatrop and do-mpc on small models",
        "This study times one NMPC step of pccopt against the optimal control solver fatrop and "
        "the MPC toolbox do-mpc.",
    ),
    "rivals_ship": (
        "Speed against fatrop and do-mpc on the capture plants",
        "This study times one NMPC step of pccopt against the optimal control solver fatrop and "
        "the MPC toolbox do-mpc, on two models of shipboard CO₂ capture.",
    ),
    "robust_rivals": (
        "Robust MPC against do-mpc and nominal MPC",
        "This study compares the speed of multi-stage robust MPC with do-mpc's, and its "
        "constraint violations with those of nominal MPC.",
    ),
    "realtime": (
        "Real-time iteration and Gymnasium environments",
        "This study measures the latency and closed-loop cost of the real-time iteration, and the "
        "speed of the reinforcement learning environments.",
    ),
    "speed": (
        "Integrator speed and scaling with the horizon",
        "This study times the compiled integrator, and shows how the solve time grows with the "
        "prediction horizon.",
    ),
    "systems": (
        "Standard benchmark processes and scaling with model size",
        "This study controls standard process models in closed loop, and shows how time and "
        "memory grow with the number of states.",
    ),
    "release": (
        "Speed against release 2",
        "This study times the current code against release 2 of pccopt on the same control steps.",
    ),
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
        help="folder for the results of finished jobs (default: studies/.cache)",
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
        title, summary = STUDIES[name]
        page = [f"# {title}", f"{summary} The page is written by {command}.", *lines]
        (out / f"{name}.md").write_text("\n\n".join(page) + "\n", encoding="utf-8")
        print(f"Wrote {out / name}.md")


if __name__ == "__main__":
    main()
