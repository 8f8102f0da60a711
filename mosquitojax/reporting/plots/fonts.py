"""Fonts for labels in scripts that Matplotlib's own font lacks, such as Thai and Chinese."""

import contextlib
import itertools
import unicodedata
from collections.abc import Sequence

from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

_STAND_IN = "[no font]"
# By the first word of a character's Unicode name: the script, and a Debian package that has it.
_SCRIPTS = {"CJK": ("Chinese", "fonts-wqy-microhei"), "THAI": ("Thai", "fonts-tlwg-loma")}
# What FreeType and Matplotlib raise for a font that is gone, damaged or made of bitmaps.
_UNUSABLE = (OSError, RuntimeError, ValueError)


def make_legible(panels: Sequence[Axes]) -> str | None:
    """Give the labels installed fonts that have their characters. If none has, return a note.

    What no font has is taken out, or Matplotlib would draw a box and warn for each character.
    """
    axes = [axis for panel in panels for axis in (panel.xaxis, panel.yaxis)]
    ticks = [axis.get_ticklabels() for axis in axes]  # This also writes them.
    texts = [text for panel in panels for text in panel.findobj(Text)]
    missing = {letter for text in texts for letter in _lacking(text)}
    if not missing:
        return None
    families, missing = _families_with(missing)
    for text in texts:
        text.set_fontfamily([*text.get_fontfamily(), *families])
    for axis, labels in zip(axes, ticks, strict=True):
        # Ticks are written again at each drawing, so they must be fixed.
        if any(missing.intersection(label.get_text()) for label in labels):
            written = [_without(label.get_text(), missing) for label in labels]
            axis.set_ticks(axis.get_majorticklocs(), written)
    for text in texts:
        text.set_text(_without(text.get_text(), missing))
    return _note(letters) if (letters := set(filter(_is_visible, missing))) else None


def _lacking(text: Text) -> set[str]:
    letters = {letter for letter in text.get_text() if not letter.isascii() or letter == "\t"}
    for family in text.get_fontfamily() if letters else ():
        with contextlib.suppress(*_UNUSABLE):
            wanted = font_manager.FontProperties(family=[family])
            letters -= _found_in(font_manager.findfont(wanted, fallback_to_default=False), letters)
    return letters


def _families_with(missing: set[str]) -> tuple[list[str], set[str]]:
    """Installed families that between them have the characters, and the characters left over."""
    manager = font_manager.fontManager
    # Matplotlib lists the fonts once, and never sees one that is installed later.
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with contextlib.suppress(*_UNUSABLE):
            manager.addfont(path)
    # A "last resort" font has a box for every character.
    fonts = [f for f in manager.ttflist if "lastresort" not in f.name.lower().replace(" ", "")]
    fonts.sort(key=lambda font: (font.weight != 400, "Sans" not in font.name, font.name))
    found = {f.name: _found_in(f.fname, missing) for f in reversed(fonts) if f.style == "normal"}
    families = []
    while missing and found:
        best = max(reversed(found), key=lambda name: len(found[name] & missing))
        if not found[best] & missing:
            break
        families.append(best)
        missing = missing - found[best]
    return families, missing


def _found_in(path: str, letters: set[str]) -> set[str]:
    try:
        font = FT2Font(path)
    except _UNUSABLE:
        return set()
    return {letter for letter in letters if font.get_char_index(ord(letter))}


def _is_visible(letter: str) -> bool:
    return letter.isprintable() and not letter.isspace()


def _without(label: str, missing: set[str]) -> str:
    return "".join(
        (_STAND_IN if any(map(_is_visible, run)) else " ") if lost else "".join(run)
        for lost, run in itertools.groupby(label, missing.__contains__)
    )


def _note(letters: set[str]) -> str:
    kinds = {unicodedata.name(letter, "other").split()[0] for letter in letters}
    known = [_SCRIPTS[kind] for kind in sorted(kinds & _SCRIPTS.keys())]
    scripts, packages = zip(*known or [(min(kinds).title(), "fonts-noto")], strict=True)
    return (
        f"No installed font has the {' and '.join(scripts)} characters in the labels, so figures "
        f'show "{_STAND_IN}" in their place. Install one and draw again. On Debian or Ubuntu: '
        f"apt install {' '.join(packages)}"
    )
