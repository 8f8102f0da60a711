"""From bytes in any usual encoding to text."""

import codecs
import re

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.data.reading.request import option

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = {
    "cp1252": "Windows-1252 (Latin-1)",
    "cp850": "DOS Latin (cp850)",
    "mac_roman": "Mac Roman",
}
_STRAY_BYTES = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_USUAL_LETTERS = frozenset("áéíóúñçãõâêôàüèöäß")
_USUAL_OTHERS = frozenset("ÁÉÍÓÚÑÇÃÕÂÊÔÀÜÖÄëïîûùìòåøæœºª°µ²³±¿¡–—’“”…€\u00a0")


def decode(content: bytes, encoding: str | None) -> tuple[str, str]:
    """The text, and the name of its encoding for the user."""
    if encoding:
        return _decode(content, encoding), encoding
    for mark, codec in _MARKS:
        if content.startswith(mark):
            return _decode(content, codec), codec.upper()
    head = content[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
        return _decode(content, "utf-16-le" if odd > even else "utf-16-be"), "UTF-16"
    try:
        return content.decode("utf-8"), "UTF-8"
    except UnicodeDecodeError as error:
        return _from_code_page(content, error.start)


def _decode(content: bytes, codec: str) -> str:
    try:
        return content.decode(codec)
    except LookupError:
        problem = f"There is no encoding called {codec!r}"
    except UnicodeError:
        problem = f"The file is cut short or is not {codec} text"
    raise MosquitoJaxError(f"{problem}. Name its encoding, as in {option('encoding', 'cp1252')}.")


def _from_code_page(content: bytes, first_foreign: int) -> tuple[str, str]:
    if re.search(rb"[a-z]\xc3[\xa0-\xbc]", content):  # rows pasted together from two systems
        text = content.decode("utf-8", "surrogateescape").translate(_STRAY_BYTES)
        return text, "a mix of UTF-8 and Windows-1252"
    start = content.rfind(b"\n", 0, first_foreign) + 1
    lines = content[start : start + 200_000].splitlines()
    sample = b"\n".join(line for line in lines if not line.isascii())
    runs = re.findall(rb"[\x80-\xff]+", sample)
    foreign = b"".join(runs)

    # A statistical guess is unreliable on a table with three accents, so try the likely first.
    def plausibility(codec: str) -> float:
        letters = foreign.decode(codec, "replace")
        return sum((c in _USUAL_LETTERS) + 0.9 * (c in _USUAL_OTHERS) for c in letters) / len(
            letters
        )

    codec = "cp1252" if plausibility("cp1252") >= 0.8 else max(_WESTERN, key=plausibility)
    if plausibility(codec) >= 0.6 and len(foreign) <= 2 * len(runs):
        return content.decode(codec, "replace"), _WESTERN[codec]

    import charset_normalizer

    guess = charset_normalizer.from_bytes(sample).best()
    codec = guess.encoding if guess and not guess.encoding.startswith("utf") else "cp1252"
    advice = f"a guess: if names look wrong, give {option('encoding')}"
    return content.decode(codec, "replace"), f"{codec} ({advice})"
