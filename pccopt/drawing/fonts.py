"""Font fallback, so that a name in any script is drawn in an installed font that has it."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

# These hold placeholders, or symbols at the code points of other characters.
_NOT_TEXT_FONTS = ("Last Resort", "LastResort", ".", "cm", "STIXNonUnicode", "STIXSize")
_DEFAULT_FAMILY = "DejaVu Sans"
_REGULAR_WEIGHT = 400
_MAX_LISTED = 12


def _font_of(family: str, like: FontProperties) -> FT2Font | None:
    """The font with which Matplotlib draws this family, if it is installed."""
    wanted = like.copy()
    wanted.set_family([family])
    try:
        return get_font(findfont(wanted, fallback_to_default=False))
    except (ValueError, OSError, RuntimeError):
        return None


def _covered(characters: set[str], font: FT2Font | None) -> set[str]:
    return {each for each in characters if font is not None and font.get_char_index(ord(each))}


def _families_with(characters: frozenset[str]) -> list[str]:
    """The installed families that have any of them, with the best coverage first."""
    ranks: dict[str, tuple[int, bool, bool, str]] = {}
    # One face stands for its family, as a machine may have thousands.
    for entry in sorted(
        fontManager.ttflist, key=lambda e: (e.style != "normal", e.weight != _REGULAR_WEIGHT)
    ):
        if entry.name not in ranks and not entry.name.startswith(_NOT_TEXT_FONTS):
            with contextlib.suppress(OSError, RuntimeError):  # removed since it was listed
                count = len(_covered(set(characters), FT2Font(entry.fname)))
                irregular = entry.weight != _REGULAR_WEIGHT
                ranks[entry.name] = (-count, irregular, "Sans" not in entry.name, entry.name)
    return [name for count, _, _, name in sorted(ranks.values()) if count]


def _add_fallbacks(text: Text, searched: dict[frozenset[str], list[str]]) -> set[str]:
    """Extend a text's families until they cover it. Returns the characters that no font has."""
    properties, families = text.get_fontproperties(), list(text.get_fontfamily())
    missing = set(text.get_text()) - {"\n"}
    if properties.get_file() is not None:  # a font file overrides the families
        return set()
    fonts = [_font_of(family, properties) for family in families]
    if not any(fonts):
        families, fonts = [_DEFAULT_FAMILY], [_font_of(_DEFAULT_FAMILY, properties)]
    for font in fonts:
        missing -= _covered(missing, font)
    if not missing:
        return missing
    if (key := frozenset(missing)) not in searched:
        searched[key] = _families_with(key)
    for family in searched[key]:
        if missing and (found := _covered(missing, _font_of(family, properties))):
            families.append(family)
            missing -= found
    text.set_fontfamily(families)
    return missing


class FallbackFigure(Figure):
    """A figure that finds fonts for its texts when it is drawn, and changes no global setting.

    Matplotlib falls back only among the families that a text names, and warns of every missing
    glyph. This gives one warning for the figure instead.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._searched: dict[frozenset[str], list[str]] = {}
        self._reported: set[str] = set()

    @contextlib.contextmanager
    def _with_fallbacks(self) -> Iterator[None]:
        missing: set[str] = set()
        for text in self.findobj(Text):
            shown = text.get_text().replace("\n", "")
            plain = shown.isascii() and shown.isprintable()
            if text.get_visible() and not (plain or text.get_usetex()):
                missing |= _add_fallbacks(text, self._searched)
        if new := sorted(missing - self._reported):
            self._reported |= missing
            listed = "".join(new[:_MAX_LISTED]) + "..." * (len(new) > _MAX_LISTED)
            warnings.warn(
                f"no installed font has the characters {listed!r}, so the figure shows boxes for "
                "them; install one that does, such as a Noto font, and then delete Matplotlib's "
                f"fontlist file in {matplotlib.get_cachedir()}",
                stacklevel=3,
            )
        if not missing:
            yield
            return
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from")
            warnings.filterwarnings("ignore", "Matplotlib currently does not support")
            yield

    def draw(self, renderer: Any) -> None:
        with self._with_fallbacks():
            super().draw(renderer)

    def get_tightbbox(self, *arguments: Any, **options: Any) -> Any:
        with self._with_fallbacks():
            return super().get_tightbbox(*arguments, **options)
