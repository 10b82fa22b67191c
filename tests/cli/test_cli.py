import io
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

import pccopt
from pccopt.cli.grammar import add_commands
from pccopt.cli.main import main
from pccopt.cli.parser import Parser
from pccopt.control.solvers.named import standard_solvers
from pccopt.ship.choices import FORCED_BACKENDS, SOLVERS
from pccopt.ship.scenario import BUNDLED

QUICK = ("--hours", 0.2, "--moves", 2, "--hold", 2)


def test_the_help_of_every_command(capsys):
    def help_of(*words):
        with pytest.raises(SystemExit) as stop:
            main([*words, "--help"])
        assert stop.value.code == 0
        return capsys.readouterr().out

    overview = help_of()
    commands = re.findall(r"^    (\w+)", overview, re.MULTILINE)
    assert {"run", "fit", "bench"} < set(commands) and "%%" not in overview
    for command in commands:
        text = help_of(command)
        assert f"pccopt {command}" in text and "--json" in text and "%%" not in text


@pytest.mark.parametrize(
    "options",
    [
        (),
        ("--solver", "sqp", "--model", "imperfect", "--no-price-final-state"),
        ("--solver", "ce", "--controller", "mpc"),
        ("--ce", "paper", "--model", "paper"),
        ("--formulation", "full", "--model", "exact", "--hold", 1),
        ("--adapt", "--forecast-error", 0.1, "--capture-target", 0.5),
    ],
)
def test_run(cli, options):
    result = cli("run", *QUICK, *options)
    assert (result["solves"], result["failed_solves"], result["max_violation_K"]) == (2, 0, 0)
    assert 0.2493 < result["mean_cost_usd_per_s"] < 0.43 and 0.5 < result["capture_rate"] < 0.75
    stored = json.loads((Path(result["out"]) / "run.json").read_text())
    assert stored["summary"]["capture_rate"] == result["capture_rate"]
    unpriced = {"--no-price-final-state", "mpc", "--hold"} & {*options}
    assert stored["settings"]["price_final_state"] == (not unpriced)
    assert (Path(result["out"]) / "figure.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_logged_voyage_with_its_baseline_and_reports(cli):
    Path("log.csv").write_text("minutes;Power kW\n0;10800\n5;16200\n10;0\n")
    assert cli("log", "log.csv", "--rated-kw", 32400)["mean_load"] == pytest.approx(5 / 12)
    result = cli(
        "run", "--scenario", "ship", "--load", "log.csv", *QUICK[2:], "--out", "a", "--report"
    )
    assert (
        result["mean_load"] == pytest.approx(0.625)
        and result["best_constant"]["net_co2_avoided_t"] > 0
    )
    cli("simulate", "--inputs", "0.03,0.2,0.03", "--hours", 0.1, "--out", "b")
    cli("report", "a", "b", "--out", "both.html")
    assert "best constant" in Path("a/report.html").read_text()
    assert "different loads" in Path("both.html").read_text()


def test_steady(cli):
    given, best = (
        cli("steady", "--load", 0.55, "--inputs", "0.03,0.194,0.04"),
        cli("steady", "--load", 0.55),
    )
    assert given["capture_rate"] == pytest.approx(0.6427, abs=1e-3)
    assert best["cost_usd_per_s"] < given["cost_usd_per_s"] and best["energy_balance_error"] < 1e-6
    assert cli("steady", "--scenario", "ship", "--load", 0)["capture_rate"] is None


@pytest.mark.study
def test_from_data_to_a_bundle_of_ones_own(cli):
    Path("mine.toml").write_text('bundle = "mine"\n[plant]\nwetted_area_factor = 0.7\n')
    own = ("--scenario", "mine.toml")
    cli("data", *own, "--samples", 3000, "--loads", "mixed", "--out", "data.csv")
    cli("train", *own, "--data", "data.csv", "--units", "8,16", "--epochs", 60, "--out", "mine")
    errors = cli("evaluate", *own, "--steps", 200)
    assert errors["mse_x"] < 0.5 * errors["imperfect_mse_x"]
    cli(
        "data", *own, "--samples", 200, "--excitation", "paper", "--sensors", "--out", "sensors.csv"
    )
    assert cli("fit", "sensors.csv")["values"]["wetted_area_factor"] == pytest.approx(0.7, abs=0.03)


def test_bench(cli):
    table = cli("bench", "--horizons", 2, "--solvers", "ipopt,ce", "--instances", 1, "--seeds", 2)[
        "table"
    ]
    assert [(row["solves"], row["failures"]) for row in table] == [(1, 0), (1, 0), (2, 0), (2, 0)]


def test_validate(cli):
    # Jou, Mather and Otto (1995); Amundsen, Øi and Eimer (2009); Tobiesen et al. (2007), run 1.
    Path("p.csv").write_text(
        "temperature_C,loading_mol_per_mol,p_co2_kPa\n40,0.513,2.57\n80,0.348,2.67\n120,0.639,2804\n"
    )
    Path("d.csv").write_text(
        "property,temperature_C,mea_mass_fraction,co2_loading_mol_per_mol_mea,value,value_unit\n"
        "density,25,0.30,,1.0106,g/cm^3\ndynamic_viscosity,80,0.40,0.3,1.4,mPa*s\n"
    )
    Path("t.csv").write_text(
        "run,diameter_m,packed_height_m,packing_area_m2_per_m3,pressure_kPa,gas_flow_kmol_per_h,"
        "gas_temperature_K,y_co2,y_h2o,lean_flow_kg_per_h,lean_temperature_K,lean_loading,"
        "mea_mass_fraction,capture_pct\n"
        "T1,0.15,4.36,250,102.94,5.949,312.15,0.01538,0.06802,254.4,313.15,0.218,0.3,81.21\n"
    )
    files = cli("validate", "p.csv", "d.csv", "t.csv")["files"]
    assert [each["points"] for each in files.values()] == [2, 2, 1]
    assert all(
        each["mean_error"] < most for each, most in zip(files.values(), (0.2, 0.06, 4), strict=True)
    )
    assert cli("validate", "t.csv", "--chemistry", "paper")["files"]["t.csv"]["mean_error"] > 4


@pytest.mark.parametrize(
    "text, message",
    [
        ("[plant]\nabsorber_hieght_m = 9", "did you mean 'absorber_height_m'"),
        ("[plant]\nabsorber_height_m = -9", "plant.absorber_height_m = -9"),
        ("[plant]\nlayers = 5000", "100"),
        ("[plant]\nlayers = true", "layers"),
        ("[economics]\nco2_price_usd_per_kg = nan", "finite"),
        ("[limits]\nfuel_flow_kg_per_s = [0.3, 0.2]", "lower limit"),
        ("[imperfect]\ngas_constant = 3", "unknown key 'gas_constant'"),
        (
            "[[changes]]\nat_hours = 1\nlimits = {capture_target = 62}",
            "changes: capture_target = 62",
        ),
        ("plant = 3", "plant = 3"),
        ("[plant", "not valid TOML"),
        ("format = 7", "upgrade"),
        ('base = "shp"', "did you mean 'ship'"),
        ("[plant]\nabsorber_height_m = 9", "belongs to another plant"),
    ],
)
def test_a_bad_scenario_gets_one_line(cli, text, message):
    Path("bad.toml").write_text(text)
    assert message in cli("run", "--scenario", "bad.toml", fails=True)


@pytest.mark.parametrize(
    "words, message",
    [
        ("run --load 55", "fraction from 0 to 1"),
        ("run --load nan", "fraction from 0 to 1"),
        ("run --load none.csv", "does not exist"),
        ("run --hours 1e9", "at most"),
        ("run --moves 0", "moves"),
        ("run --moves 100 --hold 100", "limited"),
        ("run --formulation full --hold 100", "at most 120 samples"),
        ("run --formulation full --solver ce", "needs --solver ipopt"),
        ("run --model ship", "another plant"),
        ("run --adapt wetted", "wetted_area_factor"),
        ("run --seed -1", "--seed"),
        ("steady --inputs 0.03,0.2", "three numbers"),
        ("steady --inputs 0,0.2,0.03", "must flow"),
        ("data --out data.pkl", ".npz or .csv"),
        ("report nowhere --out page.html", "does not exist"),
    ],
)
def test_bad_arguments_get_one_line_and_write_nothing(cli, words, message):
    assert message in cli(*words.split(), fails=True)
    assert not [path for path in Path().rglob("*") if path.is_file() and path.name != ".lock"]


def test_the_paper_file_spells_out_the_defaults(paper, tmp_path):
    assert (
        paper.replace(imperfect={}).model_dump()
        == pccopt.Scenario(imperfect=paper.imperfect).model_dump()
    )
    text = (BUNDLED / "ship.toml").read_text()
    assert all(f"\n{key} =" in text for key in pccopt.PlantParameters.model_fields)
    (tmp_path / "copy.toml").write_text(text, encoding="utf-16")
    assert pccopt.Scenario.load(tmp_path / "copy.toml") == pccopt.Scenario.load("ship")


@pytest.mark.slow
def test_running_a_bundle_needs_no_torch(tmp_path):
    script = (
        "import sys; from pccopt.cli.main import main;"
        f"sys.exit(main(['run', '--hours', '0.1', '--moves', '2', '--out', r'{tmp_path}'])"
        " or 'torch' in sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, cwd=BUNDLED.parents[1]
    )
    assert done.returncode == 0 and "Capture rate" in done.stdout and "100%" in done.stderr


def test_letters_that_the_terminal_lacks_are_escaped(tmp_path, monkeypatch):
    (tmp_path / "log.csv").write_text("Time (h),Load % Ω\n0,50\n1,50\n", encoding="utf-8")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True))
    assert main(["log", str(tmp_path / "log.csv")]) == 0
    assert b"Load % \\u03a9" in sys.stdout.buffer.getvalue()


def test_help_and_a_log_import_nothing_slow_and_the_solver_is_registered(tmp_path, paper):
    (tmp_path / "log.csv").write_text("time_s,power_kW\n0,10800\n3600,10800\n")
    script = """
import sys
from pyomo.opt import SolverFactory
from pccopt.cli.main import main
assert main(["log", "log.csv", "--json"]) == 0 and SolverFactory("pccopt.ipopt").available()
assert not {"casadi", "scipy", "pyomo.environ", "pint", "matplotlib"} & set(sys.modules)
"""
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)
    assert json.loads(printed)["mean_load"] == 10800 / paper.plant.total_engine_power_kW


def test_the_help_of_bench_lists_its_solvers():
    assert set(standard_solvers(1)) == {*SOLVERS, *FORCED_BACKENDS}
    listed = next(each.help for each in commands()["bench"]._actions if each.dest == "solvers")
    assert all(name in listed for name in standard_solvers(1))


def test_a_misspelt_choice_or_a_solvers_name_is_explained(paper, exact):
    with pytest.raises(pccopt.InputError, match="did you mean 'refined'"):
        pccopt.PlantParameters(chemistry="refind")
    for solver in ("ipopt", pccopt.Ipopt):
        with pytest.raises(pccopt.InputError, match=r"such as pccopt\.Ipopt\(\)"):
            pccopt.EconomicMPC(paper, exact, solver=solver)


def commands():
    parser = Parser(prog="pccopt")
    listed = parser.add_subparsers()
    add_commands(listed)
    return listed.choices


def test_every_option_has_help_with_its_default():
    for name, parser in commands().items():
        assert parser.description and parser.format_help(), name
        for action in parser._actions:
            takes_a_value = action.option_strings and action.nargs != 0 and not action.required
            assert action.help and not action.help.startswith("default"), (name, action.dest)
            assert "(default: " in action.help or not takes_a_value, (name, action.dest)
            if action.type is float:
                assert action.metavar, (name, action.dest)


@pytest.mark.parametrize(
    ("words", "meant"),
    [
        (["paln"], "'plan'"),
        (["run", "--houres", 2], "'--hours'"),
        (["plan", "--co2", 2], "'--co2-price'"),
        (["data", "--oot", "x.csv"], "'--out'"),
        (["log", "x.csv", "--load-unit", "kw"], "'kW'"),
        (["run", "--solver", "ipop"], "'ipopt'"),
        (["run", "--scenario", "vesel"], "'vessel'"),
        (["steady", "--model", "hybird"], "'hybrid'"),
        (["bench", "--solvers", "ipot"], "'ipopt'"),
        (["run", "--adapt", "wetted_area"], "'wetted_area_factor'"),
        (["run", "--scenario", "vessel", "--against", "raito"], "'ratio'"),
    ],
)
def test_a_misspelt_name_gets_its_nearest_match(cli, words, meant):
    assert f"did you mean {meant}?" in cli(*words, fails=True)
