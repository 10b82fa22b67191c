"""An ISO 19848 DataChannelList, which gives the names and units of a log's numbered channels."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from pccopt.errors import InputError
from pccopt.files import PathLike, decode, read_bytes
from pccopt.tables.sources import MAX_OTHER_MB
from pccopt.tables.table import Table

_PACKAGE_COLUMNS = ["time", "channel", "value", "unit", "quality"]


class Listed(NamedTuple):
    """One channel. `identifiers` are its LocalID and any ShortID."""

    name: str
    unit: str
    identifiers: tuple[str, ...]


def _listed(path: Path, text: str) -> dict[str, Listed]:
    try:
        content = json.loads(text.lstrip("\ufeff").rstrip("\x1a"), parse_int=str)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON, as a channel list must be: {error}") from None
    package = content.get("Package", content) if isinstance(content, dict) else None
    if not isinstance(package, dict):
        return {}
    found: dict[str, Listed] = {}
    try:
        entries = (package.get("DataChannelList") or package).get("DataChannel") or []
        for each in map(_channel, entries if isinstance(entries, list) else [entries]):
            for identifier in each.identifiers:
                if found.setdefault(identifier, each) != each:
                    raise InputError(f"{path} lists two different channels as {identifier}")
    except (KeyError, TypeError, AttributeError):
        raise InputError(f"{path}: DataChannelList is not laid out as in ISO 19848") from None
    return found


def _channel(entry: dict[str, Any]) -> Listed:
    about = entry.get("Property") or {}
    identifiers = tuple(each for each in entry["DataChannelID"].values() if isinstance(each, str))
    unit = (about.get("Unit") or {}).get("UnitSymbol")
    return Listed(
        " ".join(str(about.get("Name") or "").split()), str(unit or "").strip(), identifiers
    )


def is_package(table: Table) -> bool:
    """Whether the table was made from ISO 19848 time series."""
    return table.header.names == _PACKAGE_COLUMNS and table.line(0).startswith("record")


def listed_channels(table: Table, given: PathLike | None) -> dict[str, Listed]:
    """The channels by each identifier: those in the `given` file, and in the log's own package."""
    log, found = table.path, dict[str, Listed]()
    if is_package(table) and "DataChannelList" in (text := decode(read_bytes(log, MAX_OTHER_MB))):
        found = _listed(log, text)
    if given is None:
        return found
    path = Path(given)
    if not (others := _listed(path, decode(read_bytes(path, MAX_OTHER_MB)))):
        raise InputError(f"{path} holds no ISO 19848 DataChannelList, which --channel-list takes")
    for identifier in found.keys() & others.keys():
        if len({found[identifier].unit, others[identifier].unit} - {""}) > 1:
            raise InputError(
                f"{log} has {identifier} in {found[identifier].unit}, and {path} has it in "
                f"{others[identifier].unit}; leave out --channel-list, or give the log's own"
            )
    return found | others
