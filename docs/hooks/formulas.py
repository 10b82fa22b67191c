"""An MkDocs hook that turns GitHub's notation for formulas into MathML.

Browsers draw MathML themselves, so the site needs no script from another host.
"""

import re
from typing import Any

from latex2mathml.converter import convert
from markdown import Extension, Markdown
from markdown.inlinepatterns import InlineProcessor
from markdown.preprocessors import Preprocessor
from mkdocs.exceptions import PluginError

_DISPLAY = re.compile(r"^( *)```math\n(.*?)\n *```$", re.MULTILINE | re.DOTALL)
_INLINE = r"\$`([^`]+)`\$"
# These priorities put both ahead of the rules for code, whose backticks they share.
_BEFORE_FENCES = 28
_BEFORE_CODE_SPANS = 195


def mathml(latex: str, display: str) -> str:
    """The formula as MathML. A command that is not understood stops the build."""
    # latex2mathml knows this environment only under its other name.
    converted = convert(latex.replace("{aligned}", "{align*}"), display=display)
    if unknown := re.search(r">(\\[A-Za-z]+)<", converted):
        raise PluginError(f"{unknown[1]} cannot be drawn, in the formula {latex}")
    return converted


class _Display(Preprocessor):
    def run(self, lines: list[str]) -> list[str]:
        def stored(fence: re.Match[str]) -> str:
            html = f'<div class="formula">{mathml(fence[2], "block")}</div>'
            return f"\n{fence[1]}{self.md.htmlStash.store(html)}\n"

        return _DISPLAY.sub(stored, "\n".join(lines)).split("\n")


class _Inline(InlineProcessor):
    def handleMatch(self, match: re.Match[str], _text: str) -> tuple[str, int, int]:
        return self.md.htmlStash.store(mathml(match[1], "inline")), *match.span()


class _Formulas(Extension):
    def extendMarkdown(self, md: Markdown) -> None:
        md.preprocessors.register(_Display(md), "display_formulas", _BEFORE_FENCES)
        md.inlinePatterns.register(_Inline(_INLINE, md), "inline_formulas", _BEFORE_CODE_SPANS)


def on_config(config: Any) -> None:
    config.markdown_extensions.append(_Formulas())
