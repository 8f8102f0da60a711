"""Comparing names loosely, and the words that tables use in several languages."""

import functools
import re
import unicodedata
from collections.abc import Sequence

from mosquitojax.core.errors import MosquitoJaxError, unknown_name
from mosquitojax.data.reading.account import listed, quoted, shorten


def vocabulary(text: str) -> frozenset[str]:
    """The set of the words in `text`."""
    return frozenset(text.split())


_MONTH_NAMES = (
    "january jan enero ene janeiro janvier janv januari",
    "february feb febrero fevereiro fev fevrier fevr februari",
    "march mar marzo marco mars maret",
    "april apr abril abr avril avr",
    "may mayo maio mai mei",
    "june jun junio junho juin juni",
    "july jul julio julho juillet juil juli",
    "august aug agosto ago aout agustus agu",
    "september sep sept septiembre setiembre setembro set septembre",
    "october oct octubre outubro out octobre oktober okt",
    "november nov noviembre novembro novembre",
    "december dec diciembre dic dezembro dez decembre desember des",
)
MONTHS = {name: n for n, names in enumerate(_MONTH_NAMES, start=1) for name in names.split()}

# In the order that settles a name with two of them: "week_start_date" is a date.
TIME_WORDS = {
    "date": vocabulary("date dates fecha data dt datetime timestamp datum yyyymmdd tanggal"),
    "day of year": vocabulary("doy yday jday julian dayofyear"),
    "week": vocabulary(
        "week weeks wk ww woy se sem semana semanas epiweek epiwk ew isoweek yearweek yrwk "
        "weekofyear weeknum yyyyww mmwrweek semepi sepi epiweeks yearwk yw semaine minggu "
        "settimana woche kw kalenderwoche meldewoche"
    ),
    "day": vocabulary("day days dd dy da dia dias jour"),
    "month": vocabulary(
        "month months mm mo mon mn mes meses yearmonth yyyymm yearmon anomes ym mois bulan "
        "mese monat เดือน"
    ),
    "year": vocabulary(
        "year years yr yyyy yy ano anos anio anho epiyear isoyear mmwryear annee tahun "
        "anno jahr meldejahr ปี"
    ),
    "time": vocabulary("time times t tiempo tempo period periodo step"),
}
_QUALIFIERS = vocabulary(
    "epi epid epidem epidemiologic epidemiological epidemiology epidemiologica epidemiologico "
    "epidemiologicas "
    "iso mmwr calendar of de del do the no nu num number nro n start end ending"
)
# These may also name a place (Ann), a zone (Media) or a variable (max).
STATISTICS = vocabulary("mean median max min maximum minimum average avg promedio media ann")
_TOTAL = re.compile(
    r"(grand |sub ?|gran )?(total|totals|totales|totais)\b.*|.* total|both sexes|ambos( sexos)?|"
    rf"(sum|suma|soma|annual|anual|overall|jumlah|all|todos|todas|{'|'.join(sorted(STATISTICS))})"
    r"( (\d{4}|ages|age groups|regions|districts|years|weeks|geral|general|"
    r"species|spp|taxa|mosquitoes|traps|sites|zones|(las |as )?especies))?"
)
_UNKNOWN = re.compile(r".*\b(ign|ignorad[oa]s?|branco|unknown|desconocid[oa]|sin dato)\b.*")
_INVISIBLE = re.compile("[\u0300-\u036f\u200b-\u200f\ufeff\u00ad]")


def fold(text: str) -> str:
    """Lower case with no accents."""
    if not text.isascii():
        text = _INVISIBLE.sub("", unicodedata.normalize("NFKD", text))
    return text.casefold()


def key(text: str) -> str:
    """What is left of a name without its case, accents, spaces and underscores."""
    return "".join(fold(text).replace("_", " ").split())


def words_of(text: str) -> list[str]:
    """The words and numbers of a name, camelCase included."""
    return re.findall(r"[^\W\d_]+|\d+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:500])))


@functools.lru_cache(maxsize=1024)
def time_role(name: str) -> str | None:
    """The part of a time that a column's name suggests, as a key of `TIME_WORDS`."""
    words = {*words_of(name), key(name).replace("-", "")}
    if {"day", "of", "year"} <= words:
        return "day of year"
    return next((role for role, known in TIME_WORDS.items() if words & known), None)


def is_only_time(name: str) -> bool:
    """Whether a name says nothing but time: "Epi week" does and "cases per week" does not."""
    known = _QUALIFIERS.union(*TIME_WORDS.values())
    return time_role(name) is not None and set(words_of(name)) <= known


def is_total(text: str) -> bool:
    """Whether a label marks a total or an average of other rows or columns."""
    return bool(_TOTAL.fullmatch(" ".join(words_of(text))))


def is_unknown(text: str) -> bool:
    """Whether a label says that the time was not recorded, as TabNet's "Em branco/ign"."""
    return bool(_UNKNOWN.fullmatch(" ".join(words_of(text))))


def matches(name: str, known: Sequence[str]) -> list[int]:
    """The positions of `name`, ignoring case, accents and spaces, and if need be punctuation."""
    wanted = key(name)
    found = [position for position, other in enumerate(known) if key(other) == wanted]
    if found:
        return found
    bare = _bare(name)
    found = [position for position, other in enumerate(known) if bare and _bare(other) == bare]
    return found if len({key(known[position]) for position in found}) == 1 else []


def columns_named(name: str, known: Sequence[str]) -> list[int]:
    """`matches`, or else the one column that has the name and then a unit, as "rain (mm)" has."""
    if found := matches(name, known):
        return found
    found = matches(name, [re.sub(r"\s*(\([^()]*\)|\[[^][]*\])$", "", other) for other in known])
    return found if len(found) == 1 else []


def near_misses(label: str, known: Sequence[str]) -> list[int]:
    """The positions of labels that are `label` but for punctuation, a plural or a slip.

    >>> near_misses("Aedes aegypti", ["Ae. aegypti", "Aedes aegypti (L.)", "Aedes albopictus"])
    [0, 1]
    """
    stem = _bare(label).removesuffix("s")
    if len(stem) < 3:
        return []
    words = words_of(label)
    return [
        position
        for position, other in enumerate(known)
        if _bare(other) in (stem, f"{stem}s")
        or (len(words) == 2 and _same_species(words, words_of(other.partition("(")[0])))
    ]


def _same_species(one: list[str], other: list[str]) -> bool:
    """Whether two binomials differ only by a short genus, or by one letter of a long epithet."""
    if len(other) != 2 or not (one[1].isalpha() and len(one[1]) > 4):
        return False
    short, long = sorted((one[0], other[0]), key=len)
    shortened = len(short) <= 3 < len(long) and re.match(".*".join(short), long)
    if one[1] == other[1]:
        return short == long or bool(shortened)
    first, second = (
        {word, *(word[:i] + word[i + 1 :] for i in range(len(word)))} for word in (one[1], other[1])
    )
    return short == long and len(one[1]) > 6 and bool(first & second)


def position_of(kind: str, name: str, known: Sequence[str]) -> int:
    """The position of the one name that matches, or an error with the nearest ones."""
    if name in known:
        return known.index(name)
    found = columns_named(name, known) if kind == "column" else matches(name, known)
    if not found:
        raise not_found(kind, name, known)
    if len(found) > 1:
        rivals = listed(known[position] for position in found)
        raise MosquitoJaxError(f"The {kind} {quoted(name)} could be {rivals}. Spell one exactly.")
    return found[0]


def not_found(kind: str, name: str, known: Sequence[str]) -> MosquitoJaxError:
    """The error for an unknown name. Names that contain it are the likeliest to be meant."""
    wanted = key(name)
    containing = [other for other in known if len(wanted) > 2 and wanted in key(other)]
    if containing:
        return MosquitoJaxError(
            f"Unknown {kind} {quoted(name)}. Did you mean {listed(containing)}?"
        )
    return unknown_name(kind, name, (shorten(other) for other in known[:5000] if other))


def _bare(text: str) -> str:
    # Signs and marks between digits carry meaning: "<5" is not ">5", nor "1-4" "14".
    return re.sub(r"(?<!\d)[^\w<>+%≤≥-]|[^\w<>+%≤≥](?!\d)|(?<=[^\W\d])-", "", key(text))
