"""JSON as the rows of a table: a package of ISO 19848 time series, or a list of flat records."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pccopt.errors import InputError
from pccopt.tables.workbook import Row


def json_rows(path: Path, text: str) -> list[Row]:
    """The header, and then the records, numbered from 1."""
    try:
        content = json.loads(text.lstrip("\ufeff").rstrip("\x1a"), parse_float=str, parse_int=str)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None
    if isinstance(content, list) and content and all(isinstance(each, dict) for each in content):
        names = list(dict.fromkeys(name for record in content for name in record))
        rows = [[_text(record.get(name)) for name in names] for record in content]
        return list(enumerate([names, *rows]))
    package = content.get("Package", content) if isinstance(content, dict) else None
    if not isinstance(package, dict) or "TimeSeriesData" not in package:
        raise InputError(
            f"{path} is JSON, but neither a list of records nor an ISO 19848 package with "
            "TimeSeriesData; a DataChannelList alone holds no readings"
        )
    try:
        return [(0, ["time", "channel", "value", "unit", "quality"]), *_series(path, package)]
    except KeyError as error:
        raise InputError(f"{path}: an entry of the ISO 19848 package lacks {error}") from None
    except (TypeError, AttributeError):
        raise InputError(f"{path}: TimeSeriesData is not laid out as in ISO 19848") from None


def _text(value: Any) -> str:
    return "" if value is None else str(value)


def _as_list(value: Any) -> list[Any]:
    """Wrap a single entry in a list, which writers that convert from XML leave out."""
    return value if isinstance(value, list) else [] if value is None else [value]


def _units(package: dict[str, Any]) -> dict[str, str]:
    """The unit of each channel, under all its identifiers, if the package lists channels."""
    return {
        name: _text(((channel.get("Property") or {}).get("Unit") or {}).get("UnitSymbol"))
        for channel in _as_list((package.get("DataChannelList") or {}).get("DataChannel"))
        for name in channel["DataChannelID"].values()
        if isinstance(name, str)
    }


def _data_sets(package: dict[str, Any]) -> Iterator[tuple[list[str], dict[str, Any]]]:
    for series in _as_list(package["TimeSeriesData"]):
        for table in _as_list(series.get("TabularData")):
            for record in _as_list(table.get("DataSet")):
                yield _as_list(table["DataChannelID"]), record
        for event in _as_list((series.get("EventData") or {}).get("DataSet")):
            yield [event["DataChannelID"]], event


def _series(path: Path, package: dict[str, Any]) -> Iterator[Row]:
    units = _units(package)
    for number, (channels, record) in enumerate(_data_sets(package), 1):
        values = _as_list(record["Value"]) or [None] * len(channels)
        qualities = _as_list(record.get("Quality")) or [None] * len(values)
        if not len(channels) == len(values) == len(qualities):
            raise InputError(
                f"{path}, record {number}: {len(values)} values and {len(qualities)} qualities "
                f"for {len(channels)} channels"
            )
        for channel, value, quality in zip(channels, values, qualities, strict=True):
            cells = (record["TimeStamp"], channel, value, units.get(channel), quality)
            yield number, [*map(_text, cells)]
