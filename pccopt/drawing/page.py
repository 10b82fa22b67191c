"""The parts of a self-contained HTML page. All text that goes in is escaped."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

from pccopt.files import replacing

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2530; max-width: 68rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere }
h1 { margin-bottom: .2rem; line-height: 1.2 }
h2 { margin-top: 2rem; border-bottom: 1px solid #d5dbe1 }
img { width: 100% } div { overflow-x: auto } table { border-collapse: collapse }
th, td { padding: .25rem 0 .25rem 1.4rem; text-align: right; border-bottom: 1px solid #e8ecef;
         font-variant-numeric: tabular-nums; overflow-wrap: normal; vertical-align: bottom }
th:first-child, td:first-child { text-align: left; padding-left: 0 }
.warnings { color: #9a3412 } .lead { font-size: 1.2em }
.figures td + td { white-space: nowrap } .first td:nth-child(2) { font-weight: 600 }
.prose td, .prose th { text-align: left; vertical-align: top } .prose td:first-child { width: 28% }
.prose td + td { overflow-wrap: anywhere; width: 36% }
.total tr:last-child td { font-weight: 600; border-top: 1px solid #1c2530 }
dl { display: grid; grid-template-columns: 1fr 1fr; gap: .6rem; margin: 1rem 0 }
dl > div { border: 1px solid #d5dbe1; border-radius: 6px; padding: .5rem .8rem }
dt { color: #55616e } dd { margin: 0 } dt + dd { font-size: 1.35em; font-weight: 600 }
@media (max-width: 600px) { body { margin-top: 1rem } dt + dd { font-size: 1.2em }
                            dl { font-size: 13px; line-height: 1.35; gap: .4rem }
                            dl > div { padding: .4rem .5rem } }
@media (max-width: 600px) { table { font-size: 13px } th, td { padding-left: .6rem }
                            h1 { font-size: 1.5em } .lead { font-size: 1.05em } }
@media print { body { font-size: 10pt; margin: 0 } div { overflow: visible }
               table { font-size: 8.5pt } th, td { padding-left: .7rem }
               h2, h3, h2 + p { break-after: avoid } img, tr, dl, .first { break-inside: avoid } }
"""


def tag(name: str, text: Any, kind: str = "") -> str:
    return f"<{name}{f' class={kind!r}' * bool(kind)}>{escape(str(text))}</{name}>"


def items(texts: Iterable[str], kind: str = "") -> str:
    return f'<ul class="{kind}">' + "".join(tag("li", text) for text in texts) + "</ul>"


def table(heads: Sequence[str], rows: Sequence[Sequence[Any]], kind: str = "") -> str:
    lines = ["".join(tag("th", head) for head in heads)]
    lines += ["".join(tag("td", cell) for cell in row) for row in rows]
    joined = "".join(f"<tr>{line}</tr>" for line in lines)
    return f'<div class="{kind}"><table>{joined}</table></div>'


def key_figures(figures: Iterable[tuple[str, str, str]]) -> str:
    """Boxes, each with a label, a figure in large type, and its explanation."""
    boxes = (
        f"<div>{tag('dt', label)}{tag('dd', figure)}{tag('dd', explanation)}</div>"
        for label, figure, explanation in figures
    )
    return f"<dl>{''.join(boxes)}</dl>"


def _data_url(figure: Any) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=130)
    return "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()


def image(figure: Any, description: str, narrow: Any = None) -> str:
    """Embed a figure as a PNG. `narrow` is an alternative figure for small screens."""
    wide = f'<img alt="{escape(description)}" src="{_data_url(figure)}">'
    if narrow is None:
        return wide
    other = f'<source media="screen and (max-width: 600px)" srcset="{_data_url(narrow)}">'
    return f"<picture>{other}{wide}</picture>"


def write_page(path: Path, title: str, parts: Sequence[str]) -> None:
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f"{tag('title', title)}<style>{_STYLE}</style>"
    )
    body = "\n".join([tag("h1", title), *parts])
    page = f'<!doctype html><html lang="en"><head>{head}</head><body>{body}</body></html>\n'
    with replacing(path) as partial:
        partial.write_text(page, encoding="utf-8")
