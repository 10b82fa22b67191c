"""Decide whether a workbook's formulas with no stored value matter to a log."""

from collections.abc import Iterable

from pccopt.ship.logs import names
from pccopt.ship.logs.column_types import holds_clocks, holds_dates, holds_numbers
from pccopt.ship.logs.notes import Notes, listed
from pccopt.tables.table import Table

_TIME = r"\w*(time|date|zeit|datum)\w*|stamp|utc|t|hours?|days?"


def _is_time(table: Table, column: int) -> bool:
    is_named = names.mentions(table.names[column], _TIME)
    return is_named or holds_dates(table, column) or holds_clocks(table, column)


def _may_be_load(name: str) -> bool:
    parsed = names.meaning(name)
    if "other" in parsed.kinds or parsed.foreign:
        return False
    return bool(parsed.quantity or parsed.unit or "engine" in parsed.kinds) or parsed.is_understood


def check_formulas(table: Table, loads: Iterable[str], others: Iterable[str], notes: Notes) -> None:
    """Reject uncalculated formulas that the log may need, and note any others.

    Args:
        table: The log.
        loads: The columns or tags that the user names as the load.
        others: The columns that the user names in any other option.
        notes: Where the note goes.
    """
    if not (blank := table.uncalculated):
        return
    chosen = [table.matches(name) or _by_number(name) for name in loads]
    named = {column for each in (*chosen, *map(table.matches, others)) for column in each}
    is_chosen = bool(chosen) and all(chosen)
    complete = [i for i in range(len(table.names)) if i not in blank]
    has_time = any(_is_time(table, i) for i in complete)
    has_load = is_chosen or any(
        holds_numbers(table, i) and _may_be_load(table.names[i]) for i in complete
    )
    table.require_calculated(
        i
        for i in blank
        if i in named
        or not has_load
        or (not has_time and _is_time(table, i))
        or holds_dates(table, i)
        or holds_clocks(table, i)
        or names.consists_of(table.names[i], _TIME, _TIME)
        or (not is_chosen and _may_be_load(table.names[i]))
    )
    labels = listed([table.label(i) for i in blank])
    notes.add(f"not used, as its formulas have no stored values: {labels}")


def _by_number(name: str) -> list[int]:
    number = name.removeprefix("column ")
    return [int(number) - 1] if number.isdecimal() else []
