"""Users' text in a figure: never read as a formula, and drawn in fonts that have its characters."""

from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from fracpipe.output import printable


def as_plain_text(text: Text) -> Text:
    text.set(text=printable(text.get_text()), parse_math=False, usetex=False)
    own = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
    if missing := _missing_from(own, frozenset(text.get_text()) - {"\n"}):
        text.set_fontfamily([*text.get_fontfamily(), *_families_with(missing)])
    return text


def _missing_from(font: FT2Font, characters: frozenset[str]) -> frozenset[str]:
    return frozenset(character for character in characters if not font.get_char_index(ord(character)))


@cache
def _families_with(missing: frozenset[str]) -> list[str]:
    """Few of the machine's fonts that together have as many of these characters as any do."""
    candidates = []
    # Matplotlib's own list of fonts is a cache, which lacks those that were installed since.
    for path in font_manager.findSystemFonts():
        with suppress(OSError, RuntimeError):
            font = FT2Font(path)
            if font.scalable and (left := _missing_from(font, missing)) != missing:
                is_unusual = font.style_name not in ("Regular", "Book"), "Sans" not in font.family_name
                candidates.append((len(left), is_unusual, path, font.family_name, left))
    families = []
    for *_, path, family, left in sorted(candidates):
        if missing - left:
            font_manager.fontManager.addfont(path)
            families.append(family)
            missing &= left
    return families
