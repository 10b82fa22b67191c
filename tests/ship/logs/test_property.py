"""Made-up logs with a known load. Each is read right or asked about, and never read wrong."""

import csv
import datetime
import io
import random
from typing import NamedTuple

import numpy as np
import pytest

import pccopt

RATED_KW = 21600
# The share of the rated power that one of each unit is, from the units' definitions.
POWERS = {"kW": 1, "MW": 1e3, "W": 1e-3, "hp": 0.7457, "PS": 0.7355, "kilowatt": 1}
UNITS = {unit: size / RATED_KW for unit, size in POWERS.items()} | {"%": 0.01}
ONE_ENGINE = [
    "ME power",
    "Shaft power",
    "MainEngineOutput",
    "Leistung",
    "Propulsion_Power",
    "主机功率",
]
EACH_ENGINE = ["ME{} power", "Main engine {} output", "Motor {} Leistung", "Shaft_Power_{}"]
# Right names in words that the reader does not know.
FOREIGN = ["Vélarafl {}", "DG{} power", "Výkon motoru {}", "ME{} power Kyma"]
DISTRACTING = [
    ("ME speed", "rpm", 80), ("Speed", "kn", 14), ("Aux engine power", "kW", 900),
    ("Bow thruster load", "%", 30), ("Deck load", "t", 4000), ("Load limit", "%", 90),
    ("ME power setpoint", "kW", 15000), ("Charge air", "bar", 2), ("Shaft torque", "kNm", 1200),
    ("Kühlcontainer Leistung", "kW", 700), ("ME purifier power", "kW", 12), ("Akku Last", "%", 55),
    ("ME energy", "kWh", 9000), ("Power factor", "", 0.8), ("Drehzahl", "", 75),
    ("Last port", "", 290), ("ME fuel", "t/h", 1.9), ("Shore power", "MW", 1.5),
    ("Sooja võimsus", "kW", 3000),
]  # fmt: skip
STAMPS = ["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%SZ", "%d.%m.%Y %H:%M:%S", "%d %b %Y %I:%M %p"]


class Series(NamedTuple):
    name: str
    unit: str
    values: list


def made_up(seed):
    """The file's text, its true mean load, and the options that say what it holds."""
    pick = random.Random(seed)
    count, engines = pick.randint(6, 30), pick.choice([1, 1, 2, 3])
    unit = pick.choice(list(UNITS))
    shares = [[pick.uniform(0.1, 0.95) for _ in range(count)] for _ in range(engines)]
    pattern = pick.choice(
        FOREIGN if pick.random() < 0.2 else EACH_ENGINE if engines > 1 else ONE_ENGINE
    )
    signed = [list(each) for each in shares]
    if pick.random() < 0.3:
        signed[-1][pick.randrange(count)] *= -1  # astern
    size = UNITS[unit] * (1 if unit == "%" else engines)
    own = [
        Series(pattern.format(number), unit, [share / size for share in each])
        for number, each in enumerate(signed, 1)
    ]
    series = list(own)
    if engines > 1 and pick.random() < 0.3:
        whole = np.mean(shares if pattern in FOREIGN else signed, axis=0) / UNITS[unit]
        series.append(Series(pick.choice(["Total power", "ME power"]), unit, whole.tolist()))
    elif pick.random() < 0.3:
        row = pick.randrange(1, count - 1)
        own[0].values[row] = pick.choice(["-999", "-9999", "99999999", "#VALUE!", "Bad", "-32768"])
        shares[0][row] = shares[0][row - 1]
    if pick.random() < 0.1:
        series, own = [], []  # nothing in the file is the load
    for name, other_unit, typical in pick.sample(DISTRACTING, pick.randint(not series, 5)):
        series.append(
            Series(name, other_unit, [typical * pick.uniform(0.9, 1) for _ in range(count)])
        )
    pick.shuffle(series)
    ships = pick.random() < 0.2 and pick.choice(["vessel", "IMO", "asset", "Fahrzeug"])
    text = written(pick, series, count, ships)
    answer = {"column": [each.name for each in own], "where": {ships: "Aurora"} if ships else {}}
    return text, own and np.mean(shares, axis=0)[:-1].mean(), answer


def written(pick, series, count, ships):
    delimiter, form = pick.choice(",;\t"), pick.choice(STAMPS)
    first = datetime.datetime(2025, pick.randint(1, 12), pick.randint(13, 25))
    step = datetime.timedelta(minutes=pick.choice([1, 15, 60]))
    layout = pick.choice(
        ["in brackets", "after", "row of units", "in cells", "tags", "tags and units"]
    )

    def cell(each, row, factor):
        if isinstance(value := each.values[row], str):
            return value
        text = f"{factor * value:.4f}".replace(".", "," if delimiter == ";" else ".")
        return f"{text} {each.unit}".strip() if layout == "in cells" else text

    def heading(each):
        if not each.unit or layout in ("row of units", "in cells", "tags and units"):
            return each.name
        return f"{each.name} [{each.unit}]" if layout != "after" else f"{each.name} ({each.unit})"

    lead = ["time", *[ships] * bool(ships)]
    if layout.startswith("tags"):
        rows = [
            [
                *lead,
                pick.choice(["tag", "signal", "Messstelle"]),
                "value",
                *["unit"] * (layout != "tags"),
            ]
        ]
    else:
        rows = [[*lead, *map(heading, series)]]
        rows += [[*[""] * len(lead), *(each.unit for each in series)]] * (layout == "row of units")
    data, late = [], pick.choice([0, 1]) * step * (step.seconds > 60) / 3
    for ship, factor, delay in [("Aurora", 1, 0 * step), ("Boreas", 0.3, late)][: 1 + bool(ships)]:
        for row in range(count):
            when = first + row * step + delay
            start = [when.strftime(form), *[ship] * bool(ships)]
            if layout.startswith("tags"):
                unit = layout != "tags"
                data += [
                    (when, [*start, heading(s), cell(s, row, factor), *[s.unit] * unit])
                    for s in series
                ]
            else:
                data.append((when, [*start, *(cell(each, row, factor) for each in series)]))
    if pick.random() < 0.7:
        data.sort(key=lambda pair: pair[0], reverse=pick.random() < 0.3)
    file = io.StringIO()
    csv.writer(file, delimiter=delimiter).writerows([*rows, *(cells for _, cells in data)])
    return file.getvalue()


def outcome(path, seed):
    text, load, answer = made_up(seed)
    path.write_text(text, encoding="utf-8", newline="")
    try:
        found, result = pccopt.read_log(path), "read"
    except pccopt.InputError as question:
        assert "--column" in str(question) or "--where" in str(question), (seed, question)
        if not load:
            return "refused"
        found, result = pccopt.read_log(path, **answer), "asked"
    assert load and found.summary()["mean_load"] == pytest.approx(load, abs=3e-4), (
        seed,
        found.notes,
    )
    return result


@pytest.mark.filterwarnings("ignore::pccopt.DataWarning")
@pytest.mark.parametrize(
    "seeds", [range(250), pytest.param(range(250, 3000), marks=pytest.mark.study)]
)
def test_a_log_is_read_right_or_asked_about(tmp_path, seeds):
    outcomes = [outcome(tmp_path / "log.csv", seed) for seed in seeds]
    # A reader that always asked would never be wrong.
    assert outcomes.count("read") > 0.35 * len(seeds) and {"asked", "refused"} < {*outcomes}
