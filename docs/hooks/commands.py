"""An MkDocs hook that writes the help of every command into the command-line reference."""

import contextlib
import io
import re
from typing import Any

from pccopt.cli.main import main

_PLACE = "<!-- The site shows the help of every command here. -->"


def _help(*command: str) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.suppress(SystemExit):
        main([*command, "--help"])
    return printed.getvalue()


def on_page_markdown(markdown: str, **_: Any) -> str:
    if _PLACE not in markdown:
        return markdown
    names = re.findall(r"^ {4}([a-z]+) ", _help(), re.MULTILINE)
    sections = (f"## pccopt {name}\n\n```text\n{_help(name)}```" for name in names)
    return markdown.replace(_PLACE, "\n\n".join(sections))
