"""Recognise the files of ships that are no logs of load, and say what to export in their place."""

import re
from pathlib import Path

import numpy as np

from pccopt.errors import InputError
from pccopt.files import decode, open_limited, read_bytes
from pccopt.ship.logs import names
from pccopt.ship.logs.column_types import holds_dates, holds_numbers
from pccopt.ship.main_engines import BUILT_IN_G_PER_KWH, MainEngines
from pccopt.tables.sources import MAX_OTHER_MB, MAX_TEXT_MB
from pccopt.tables.table import Table

_SAMPLED_BYTES = 20_000
_EXPORT = (
    "a table (CSV or xlsx) with a time and the main engines' power, load or fuel, or with the "
    "ship's speed, which needs --ship"
)
# A logger may put a time or a tag block before each sentence.
_SENTENCE = re.compile(r"(?:^|[\s,;\\\"\]>])[$!](P[A-Z0-9]{3,6}|[A-Z][A-Z0-9][A-Z]{3}),")
_BYTE = r"(?:0x)?[0-9a-f]{2}"
_FRAMES = re.compile(
    "|".join([
        # canboat's plain format: the priority, the PGN, two addresses, the length and the bytes
        rf",[0-7],(?:12[6-9]\d{{3}}|130\d{{3}}|(?:59|6[015])\d{{3}})(?:,\d{{1,3}}){{3}},"
        rf"(?:{_BYTE}|\d)?(?:[, ]?{_BYTE}|,\d){{2}}",
        r"\b[01][0-9a-f]{7}#[0-9a-f]{6}",  # candump's log
        rf"\b(?:0x)?[01][0-9a-f]{{7}} +(?:\[\d\] +)?{_BYTE}(?: {_BYTE}){{2}}\b",  # raw CAN frames
        r"^a\d{6}(?:\.\d+)? [0-9a-f]{5} [0-9a-f]{5} [0-9a-f]+",  # Actisense's ASCII
        r"[$!](?:pcdin|mxpgn|pdgy),",  # frames wrapped in NMEA 0183
    ]),
    re.IGNORECASE,
)  # fmt: skip
_CONTENTS = {
    "position": "RMC GGA GLL GNS",
    "speed": "RMC VTG VHW VBW",
    "rpm": "RPM",
    "AIS messages": "VDM VDO",
}
_YEAR = r"(19|20)\d\d(\.0)?( ?\(.*\))?"


def _first_lines(path: Path) -> list[str]:
    """Their ASCII alone, which is all that these formats use, whatever the encoding."""
    with open_limited(path, MAX_TEXT_MB) as file:
        start = file.read(_SAMPLED_BYTES)
    text = "" if start[:2] == b"PK" else start.replace(b"\0", b"").decode("ascii", errors="ignore")
    return [line.strip() for line in text.splitlines() if line.strip()]


def _is_frame(line: str) -> bool:
    """Whether it is an NMEA 2000 frame, even after a spreadsheet has saved it."""
    cells = re.split(r" *[,;\t|] *", line[:300].replace('"', ""))
    return _FRAMES.search(",".join(cell.removesuffix(".0") for cell in cells)) is not None


def reject_raw_data(path: Path) -> None:
    """Raise `InputError` for NMEA 0183, NMEA 2000, XML and a channel list, which are no tables."""
    lines = _first_lines(path)
    if 2 * sum(map(_is_frame, lines)) >= len(lines) > 0:
        raise _frames_error(path)
    kinds = [found[1][-3:] for line in lines if (found := _SENTENCE.search(line[:300]))]
    if 2 * len(kinds) >= len(lines) > 0:
        held = [what for what, own in _CONTENTS.items() if {*own.split()} & {*kinds}]
        contents = f", with {', '.join(held)} but no engine load" * bool(held)
        raise InputError(
            f"{path} holds NMEA 0183 sentences{contents}, and pccopt does not decode them. From "
            f"the engine's monitoring system or the voyage data recorder, export {_EXPORT}"
        )
    if len(lines) > 1 and all(re.match(r'\{.*"pgn" ?:', line) for line in lines[1:-1] or lines):
        raise InputError(f"{path} holds NMEA 2000 messages as lines of JSON; export {_EXPORT}")
    if lines and re.match(r"<(\?xml|(\w+:)?Package\b)", lines[0]):
        raise InputError(
            f"{path} is XML, which pccopt does not read; export ISO 19848 as JSON, or {_EXPORT}"
        )
    is_listing = '"DataChannel"' in (text := "".join(lines)) and text[0] == "{"
    if is_listing and "TimeSeriesData" not in decode(read_bytes(path, MAX_OTHER_MB)):
        raise InputError(
            f"{path} is an ISO 19848 DataChannelList, which names channels and holds no readings; "
            "give the time series (TimeSeriesData) as the log, and this file with --channel-list"
        )


def _frames_error(path: Path) -> InputError:
    return InputError(
        f"{path} holds undecoded NMEA 2000 frames, which pccopt does not decode. Decode them "
        f"first, as with canboat's analyzer or your gateway's software, to {_EXPORT}. The "
        "engine's load is in PGN 127489"
    )


def _columns(table: Table, *patterns: str) -> list[int]:
    """Those whose names have a word for each pattern."""
    named = enumerate(table.names)
    return [i for i, name in named if all(names.mentions(name, each) for each in patterns)]


def _is_yearly_summary(table: Table) -> bool:
    if not _columns(table, "fuel|consumption|co|emissions?|verbrauch|brennstoff|combustible"):
        return False
    ships = _columns(table, "imo|ship|vessel|name|schiff|navire")
    for year in _columns(table, r"period|year|(berichts)?(jahr|zeitraum)|année|période|año"):
        if table.sample(year) and all(re.fullmatch(_YEAR, cell) for cell in table.sample(year)):
            rows = [[row[i] for i in (year, *ships) if i < len(row)] for row in table.head]
            return len({*map(tuple, rows)}) == len(rows)
    annual = _columns(table, "annual|yearly|mrv|dcs") or _columns(table, "total", "co|emissions?")
    undated = not any(holds_dates(table, i) for i in range(len(table.names)))
    return bool(annual and _columns(table, "imo")) and (undated or len(table.head) == 1)


def _only_total(table: Table, columns: list[int]) -> float | None:
    columns = [i for i in columns if holds_numbers(table, i) and not _is_specific(table.names[i])]
    if len(table) > 1 or not columns:
        return None
    value = float(table.readings(columns[0], lenient=True).values[0])
    return value if value > 0 else None


def _is_specific(name: str) -> bool:
    return "/" in name or names.mentions(name, "per|average|ice|laden")


def _steady_load(table: Table, engines: MainEngines) -> str:
    """The options for the mean load at sea, with their numbers if the file has one ship's."""
    fuel = _columns(table, "total|annual", "fuel", "t|mt|tonnes|tons")
    fuel_t, hours = (
        _only_total(table, fuel),
        _only_total(table, _columns(table, "sea|underway|way", "h|hrs|hours")),
    )
    options = f"--load NUMBER --hours {f'{hours:g}' if hours else 'HOURS'}"
    if not (fuel_t and hours):
        return f"{options}, with the mean load and the hours at sea"
    if engines.sfoc == BUILT_IN_G_PER_KWH:  # the load is for `plan`, whose engine has a curve
        from pccopt.plant.vessel.parameters import VesselParameters  # slow to import

        engines = engines._replace(sfoc=VesselParameters().engine_fuel_g_per_kWh)
    rate = 1000 * fuel_t / hours
    load = float(engines.load_burning(np.array(rate / engines.full_load_kg_per_h)))
    on = f"a load of {load:.3g} on" if load <= 1 else "more than full load on"
    return (
        f"{options}. Its {rate:.0f} kg/h at sea is {on} engines of {engines.rated_kw:g} kW "
        "(--rated-kw), if the main engines burnt it all"
    )


def reject_other_tables(table: Table, engines: MainEngines) -> None:
    """Raise `InputError` for a yearly summary, or for NMEA 2000 frames under a header."""
    raw = _columns(table, r"data|bytes?|payload|raw|d")
    if _columns(table, "pgn") and raw and not any(names.meaning(n).quantity for n in table.names):
        cells = table.sample(raw[-1])
        if all(re.fullmatch(rf"({_BYTE}[ ,:]?)+", cell, re.IGNORECASE) for cell in cells):
            raise _frames_error(table.path)
    if _is_yearly_summary(table):
        raise InputError(
            f"{table.path} is a yearly summary, as for EU MRV or IMO DCS, and has no time series. "
            "Export the noon reports or the engine's log behind it, or plan a steady load with "
            f"{_steady_load(table, engines)}"
        )
