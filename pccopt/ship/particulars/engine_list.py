"""Checks of a ship's list of engines, whose messages number the engines from 1."""

from collections.abc import Iterator, Sequence, Set
from contextlib import contextmanager
from typing import Any

from pccopt.errors import InputError
from pccopt.ship.fuels import FUELS
from pccopt.ship.particulars.engine import Engine


@contextmanager
def about_engine(number: int) -> Iterator[None]:
    """Name the engine in any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"engine {number}: {error}") from None


def check_entries(entries: Any, ship_keys: Set[str]) -> None:
    """Raise `InputError` unless each entry describes an engine."""
    if not isinstance(entries, list | tuple):
        raise InputError("engines must be a list; head each with [[engines]], in two brackets")
    for number, entry in enumerate(entries, 1):
        with about_engine(number):
            if isinstance(entry, Engine):
                continue
            if not (isinstance(entry, dict) and all(isinstance(key, str) for key in entry)):
                raise InputError("it must be a table with role, rated_kW and fuel")
            # TOML gives a key that was added at the end of the file to the last engine.
            for key in sorted((entry.keys() & ship_keys) - Engine.model_fields.keys()):
                raise InputError(f"{key} is a key of the ship; move it above the first [[engines]]")
            Engine(**entry)


def check_together(engines: Sequence[Engine]) -> None:
    """Raise `InputError` unless there is a main engine, and every engine's defaults are clear."""
    mains = [engine for engine in engines if engine.role == "main"]
    if not mains:
        raise InputError(
            'there is no main engine; give [[engines]] with role = "main", rated_kW and fuel'
        )
    main_fuels = {engine.fuel for engine in mains} - {None}
    for number, engine in enumerate(engines, 1):
        with about_engine(number):
            if engine.role == "main" and engine.fuel is None and len(main_fuels) != 1:
                raise InputError(f"fuel is missing; choose from {', '.join(FUELS)}")
            if engine.rated_kW is None and len(engines) - len(mains) > 1:
                raise InputError(
                    "rated_kW is missing; auxiliary engines need it, as they share the load by "
                    "rated power"
                )
