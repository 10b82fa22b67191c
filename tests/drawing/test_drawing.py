"""Names in figures are drawn as they are, in a font that has them."""

import io
import warnings
from types import SimpleNamespace

import matplotlib
import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib.font_manager import fontManager
from matplotlib.text import Text

from pccopt.drawing.trajectories import loop_figure
from pccopt.hybrid.figures import terms_figure
from pccopt.hybrid.terms import Form
from pccopt.plant.validation.figures import parity_figure
from pccopt.plant.validation.results import Series
from pccopt.simulation.figures import performance_profile, solver_figure

STEPS = np.array([1.0, 2.0])


def loop(name):
    return loop_figure({"": {"time": STEPS, name: STEPS}}, "time", {name: []}, ())


def profile(name):
    case = {"start": "cold", "horizon": 1, "instance": 0, "failed": False, "model_objective": 0}
    return performance_profile([case | {"solver": s, "solve_s": 1} for s in (name, "other")], 1)


def terms(name):
    argument = {"name": name, "curve": [(0, 1, 0, 2), (1, 1, 0, 2)]}
    return terms_figure([Form(name=name, positive=True, scale=1, physics=1, arguments=[argument])])


def parity(name):
    series = Series(name, STEPS, STEPS, STEPS, [name, "other"])
    return parity_figure({"file.csv": SimpleNamespace(series=[series])})


def solves(name):
    keys = ("solve_s", "iterations", f"estimated_{name}")
    return solver_figure(dict.fromkeys(keys, STEPS) | {"status": ["", ""]}, STEPS, "Time")


@pytest.fixture(autouse=True)
def bundled_fonts_only(monkeypatch):
    bundled = [e for e in fontManager.ttflist if e.fname.startswith(matplotlib.get_data_path())]
    monkeypatch.setattr(fontManager, "ttflist", bundled)


def install_font(folder, family, characters):
    """It draws each of the characters as a triangle."""
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((400, 800))
    pen.lineTo((800, 0))
    pen.closePath()
    font = FontBuilder(1000)
    font.setupGlyphOrder([".notdef", "triangle"])
    font.setupCharacterMap({ord(each): "triangle" for each in characters})
    font.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "triangle": pen.glyph()})
    font.setupHorizontalMetrics({".notdef": (900, 0), "triangle": (900, 0)})
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": family, "styleName": "Regular", "psName": family})
    font.setupOS2()
    font.setupPost()
    font.save(folder / f"{family}.ttf")
    fontManager.addfont(folder / f"{family}.ttf")


@pytest.mark.parametrize("draw", [loop, profile, terms, parity, solves])
def test_a_name_is_drawn_as_it_is_in_fonts_that_have_it(tmp_path, draw):
    install_font(tmp_path, "TestHan", "液位")
    install_font(tmp_path, "TestHangul", "한")
    name, before = r"_液位 한 $\nosuch$", matplotlib.rcParams.copy()
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*font")
        (figure := draw(name)).savefig(io.BytesIO(), format="png")
    shown = [text for text in figure.findobj(Text) if text.get_text() == name]
    assert shown and all(text.get_fontfamily()[-2:] == ["TestHan", "TestHangul"] for text in shown)
    assert matplotlib.rcParams.copy() == before


@pytest.mark.parametrize("kind", ["png", "svg", "pdf"])
def test_characters_that_no_font_has_give_one_warning(tmp_path, kind):
    install_font(tmp_path, "TestPartial", "高")
    with pytest.warns(UserWarning, match="no installed font has the characters '位液'") as caught:
        figure = terms("液位高")
        figure.savefig(io.BytesIO(), format=kind)
        figure.savefig(io.BytesIO(), format=kind, bbox_inches="tight")
    assert len(caught) == 1
