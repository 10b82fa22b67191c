"""Short descriptions of objects, for a terminal and for a notebook."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

_MAX_LIST_LENGTH = 80  # in characters
_MAX_ROWS = 20


class Table(NamedTuple):
    heads: Sequence[str]
    rows: Sequence[Sequence[Any]]


def text_of(value: Any) -> str:
    return f"{value + 0.0:.6g}" if isinstance(value, float) else str(value)


def listed(names: Iterable[str]) -> str:
    """The first few, and how many more there are."""
    every = list(names)
    lengths = itertools.accumulate(len(name) + 2 for name in every)
    shown = every[: max(sum(length <= _MAX_LIST_LENGTH for length in lengths), 1)]
    rest = len(every) - len(shown)
    return ", ".join(shown) + f" and {rest} more" * (rest > 0)


def assignments(values: Mapping[str, Any]) -> str:
    return listed(f"{name} = {text_of(value)}" for name, value in values.items())


class Displayed:
    """A mixin that gives `repr` and a notebook's HTML from the same facts."""

    def _facts(self) -> dict[str, Any]:
        """A value for each label. One that is None or empty text is left out."""
        raise NotImplementedError

    def _details(self) -> Table | None:
        """What a notebook shows below the facts."""
        return None

    def _stated(self) -> list[tuple[str, str]]:
        facts = {label: text_of(each) for label, each in self._facts().items() if each is not None}
        return [(label, text) for label, text in facts.items() if text]

    def __repr__(self) -> str:
        facts = "; ".join(f"{label}: {text}" for label, text in self._stated())
        return f"<{type(self).__name__} {facts}>"

    def _repr_html_(self) -> str:
        facts = [_cell("th", label) + _cell("td", text) for label, text in self._stated()]
        parts = [f"<strong>{escape(type(self).__name__)}</strong>", _table(facts)]
        if (details := self._details()) is not None and details.rows:
            pairs = zip(details.heads, details.rows[0], strict=True)
            lines = ["".join(_cell("th", head, above=cell) for head, cell in pairs)]
            lines += ["".join(_cell("td", c) for c in row) for row in details.rows[:_MAX_ROWS]]
            if (rest := len(details.rows) - _MAX_ROWS) > 0:
                lines.append(_cell("td", f"and {rest} more"))
            parts.append(_table(lines))
        # These classes keep MathJax from reading a `$` in a name as a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _cell(tag: str, value: Any, above: Any = None) -> str:
    """Numbers, and the heads above them, are aligned right."""
    side = "right" if isinstance(value, float) or isinstance(above, float) else "left"
    return f'<{tag} style="text-align: {side}">{escape(text_of(value))}</{tag}>'


def _table(lines: Iterable[str]) -> str:
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"
