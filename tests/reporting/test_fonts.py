import dataclasses
import io
import warnings
from pathlib import Path

import matplotlib
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.figure import Figure

import mosquitojax as mj
from mosquitojax.core.paths import with_fields
from mosquitojax.reporting.plots.fonts import make_legible

THAI, CHINESE = "ผู้ป่วย", "確定病例數"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Leave only Matplotlib's own fonts, and give a way to install one that it has not listed."""
    manager, own = font_manager.fontManager, matplotlib.get_data_path()
    monkeypatch.setattr(manager, "ttflist", [f for f in manager.ttflist if f.fname.startswith(own)])
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: map(str, tmp_path.iterdir()))
    (tmp_path / "damaged.ttf").write_text("not a font")

    def font_with(letters):
        name = f"{tmp_path.name} {ord(letters[0])}"
        pen, builder = TTGlyphPen(None), FontBuilder(1000)
        pen.moveTo((0, 0))
        pen.lineTo((250, 700))
        pen.lineTo((500, 0))
        pen.closePath()
        builder.setupGlyphOrder([".notdef", "mark"])
        builder.setupCharacterMap(dict.fromkeys(map(ord, letters), "mark"))
        builder.setupGlyf(dict.fromkeys([".notdef", "mark"], pen.glyph()))
        builder.setupHorizontalMetrics(dict.fromkeys([".notdef", "mark"], (600, 0)))
        builder.setupHorizontalHeader(ascent=800, descent=-200)
        builder.setupNameTable({"familyName": name, "styleName": "Regular"})
        builder.setupOS2()
        builder.setupPost()
        builder.save(tmp_path / f"{name}.ttf")
        return name

    return font_with


def label_and_warnings(name):
    fit = mj.load(Path(__file__).parent / "format_1" / "fit.json")
    changes = {"data": fit.data.rename(name), "observe": "adults"}
    fit = dataclasses.replace(fit, statement=with_fields(fit.statement, changes))
    with warnings.catch_warnings(record=True, action="always") as caught:
        figure = mj.plot(fit, ax=Figure().subplots())
        figure.savefig(io.BytesIO())
    return figure.axes[0].yaxis.label, [str(item.message) for item in caught]


def test_fonts_installed_after_matplotlib_listed_its_own_are_used(install):
    families = {install(THAI), install(CHINESE)}
    label, caught = label_and_warnings(f"{THAI} {CHINESE}")
    assert label.get_text() == f"{THAI} {CHINESE}" and not caught
    assert set(label.get_fontfamily()[1:]) == families


def test_without_a_font_there_is_one_note_and_following_it_works(install):
    label, (note,) = label_and_warnings(f"{CHINESE} (Ubá)")
    assert label.get_text() == "[no font] (Ubá)" and "fonts-wqy-microhei" in note
    install(CHINESE)
    label, caught = label_and_warnings(CHINESE)
    assert label.get_text() == CHINESE and not caught


@pytest.mark.quick
@pytest.mark.filterwarnings("error")
def test_ticks_and_legends_are_covered_too(install):
    install(CHINESE)
    ax = Figure().subplots()
    ax.barh([THAI, CHINESE, "a\tb"], [1, 2, 3], label=THAI)
    ax.legend()
    note = make_legible([ax])
    ax.figure.savefig(io.BytesIO())
    assert "Thai" in note and "fonts-tlwg-loma" in note and "Chinese" not in note
    assert [text.get_text() for text in ax.get_yticklabels()] == ["[no font]", CHINESE, "a b"]
