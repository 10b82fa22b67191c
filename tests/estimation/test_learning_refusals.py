"""Logs and terms that are refused by name, before any training."""

import numpy as np
import pytest

import pccopt
from pccopt.estimation.records import episodes_of
from pccopt.estimation.training_rounds import TrainingRounds
from tests.small_models import fermenter, fermenter_log, monod

RATE = {"rate": ["sugar"]}


@pytest.fixture(scope="module")
def physics():
    return fermenter()


@pytest.fixture(scope="module")
def log():
    return fermenter_log(fermenter(monod), 100, 0)[0]


@pytest.fixture(autouse=True)
def no_training(monkeypatch):
    monkeypatch.setattr(TrainingRounds, "advance", lambda *_: pytest.fail("training began"))


def write(path, log, heads=("time", "dilution", "cells", "sugar"), times=None):
    times = 0.5 * np.arange(100) if times is None else times
    rows = np.column_stack([times, log["dilution"], log["cells"], log["sugar"]])
    np.savetxt(path, rows, delimiter=",", header=",".join(heads), comments="")
    return path


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda log: {k: v[:15] for k, v in log.items()}, "too little in it"),
        (lambda log: log | {"cels": log["cells"]}, "cels.*cells"),
        (lambda log: log | {"cells": 1000 * log["cells"]}, "cells is mostly.*check its unit"),
        (lambda log: log | {"dilution": 60 * log["dilution"]}, "dilution.*check its unit"),
        (lambda log: log | {"sugar": np.full(100, np.nan)}, "sugar holds no reading"),
        (lambda log: {"dilution": log["dilution"]}, "no sensor"),
        (lambda log: {"cells": log["cells"]}, "need a column for dilution"),
    ],
)
def test_bad_data(physics, log, change, message, tmp_path):
    with pytest.raises(pccopt.InputError, match=message):
        pccopt.learn_terms(physics, change(log), RATE, out=tmp_path / "bundle")
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("unknown", "message"),
    [
        (None, "mapping from each"),
        ({"rat": []}, "mutable parameter.*rate"),
        ({"cells": []}, "mutable parameter"),
        ({"rate": ["suger"]}, "suger.*sugar"),
        ({"rate": ["sugar", "sugar"]}, "only once"),
        ({"rate": ["growth"]}, "growth depends on the unknown term rate"),
    ],
)
def test_bad_terms(physics, log, unknown, message):
    with pytest.raises(pccopt.InputError, match=message):
        pccopt.learn_terms(physics, log, unknown)


@pytest.mark.parametrize(
    ("heads", "message"),
    [
        (("time", "dilution", "cells", "pH"), "no quantity 'pH'"),
        (("time", "dilution", "cells [mol/L]", "sugar"), "cells is in mol/L"),
        (("time", "dilution (L/min)", "cells", "sugar"), "dilution is in L/min"),
        (("time", "dilution", "cells", "sugar [%]"), "sugar is in %"),
        (("time", "dilution", "cells", "Cells"), "two columns"),
        (("episode", "dilution", "cells", "sugar"), "no column 'time'"),
    ],
)
def test_bad_headings(physics, log, heads, message, tmp_path):
    with pytest.raises(pccopt.InputError, match=message):
        pccopt.learn_terms(physics, write(tmp_path / "log.csv", log, heads), RATE)


def test_a_file_may_give_units_and_a_gap_starts_an_episode(physics, log, tmp_path):
    heads, times = ("Time", "dilution [1/h]", "cells (g/m3)", "sugar"), 0.5 * np.arange(100)
    first, second = episodes_of(
        physics, write(tmp_path / "a.csv", log, heads, times + (times > 20))
    )
    assert np.append(first.readings["cells"], second.readings["cells"]) == pytest.approx(
        log["cells"] / 1000
    )
    assert len(first.conditions) == 41
    with pytest.raises(pccopt.InputError, match=r"moves by 30, and the model's sample is 0\.5"):
        episodes_of(physics, write(tmp_path / "b.csv", log, heads, 60 * times))


def test_the_two_networks_send_a_log_of_sensors_to_the_terms(physics, log):
    with pytest.raises(pccopt.InputError, match=r"no column 'sugar'.*learn_terms"):
        pccopt.train(physics, {name: log[name] for name in ("dilution", "cells")})
