"""The tutorial that compares five models of the pilot absorber, on synthetic runs."""

import importlib
import re
from pathlib import Path

import numpy as np
import pytest

import pccopt

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    return importlib.import_module


@pytest.mark.parametrize("output_error", [False, True])
def test_the_black_box_recovers_a_linear_plant(script, output_error):
    black_box, random = script("pilot_black_box"), np.random.default_rng(0)
    gains = random.normal(size=(6, 4))

    def run():
        inputs, levels = (
            random.choice([-1.0, 0.0, 1.0], size=(80, 6)),
            [310 + random.normal(size=4)],
        )
        for row in inputs[:-1]:
            levels.append(310 + 0.8 * np.roll(levels[-1] - 310, 1) + row @ gains)
        return inputs, np.repeat(levels, 2, axis=1)

    box = black_box.BlackBox([run(), run()], black_box.Settings((), 1, 1e-9, 0, output_error))
    inputs, measured = run()
    assert box.predict(inputs, measured[0]) == pytest.approx(measured, abs=1e-3)


@pytest.mark.study
@pytest.mark.filterwarnings("ignore:without the analyser")
def test_the_tutorial_finds_the_synthetic_plant(script, tmp_path, monkeypatch, capsys):
    synthetic, tutorial, path = (
        script("pilot_synthetic"),
        script("pilot_models"),
        tmp_path / "synthetic.csv",
    )
    synthetic.make(path, samples=30)
    found = tutorial.main([str(path), "--no-tuning", "--seeds", "1", "--leave-out", "third"])
    errors = {name: each[0] for name, each in found["third"].items()}
    assert len(errors) == 6 and "hybrid, unknown terms" in capsys.readouterr().out
    assert errors["first-principles, fitted"] < 4 * synthetic.NOISE_K
    assert errors["hybrid, unknown terms"] < 5 * synthetic.NOISE_K
    assert errors["hybrid, residual networks"] < errors["no-change baseline"]
    assert errors["first-principles, unfitted"] > 2 and np.isfinite(errors["black box"])

    page = (EXAMPLES.parent / "tutorials" / "pilot-plant.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```py\n(.*?)```", page, re.DOTALL)), {})
    assert "co2_meter_factor" in capsys.readouterr().out

    # The hyperparameter search sees only the training runs.
    pilot = pccopt.examples.ImperialPilot(path, elements=1)
    monkeypatch.setattr(pilot, "fit", lambda runs: pilot.system)
    fold = tutorial.Fold(pilot, "third")
    del pilot.runs["third"]
    candidates = [tutorial.Settings(("lean_temperature",), n, 1e-3, 0, True) for n in (1, 2)]
    scores = [[fold.score(fold.black_box, c, run) for run in fold.runs] for c in candidates]
    assert fold.runs == ["first", "second"]
    assert fold.tuned(fold.black_box, candidates) == candidates[np.sum(scores, axis=1).argmin()]
