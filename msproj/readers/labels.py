"""Sexes, ages and years as statistical offices write them."""

from __future__ import annotations

import datetime
import math
import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from msproj import limits

TOTAL, UNKNOWN = "total", "unknown"


class LabelError(ValueError):
    """A label that cannot be read. The message says why, and the caller says where."""


@lru_cache(maxsize=65_536)
def folded(text: str) -> str:
    """Without the differences that people do not mean: case, spacing, and the kind of dash or apostrophe."""
    text = unicodedata.normalize("NFKC", text).translate(_PLAIN_MARKS)
    return " ".join(text.casefold().split())


def plain(text: str) -> str:
    """Folded, and without accents."""
    return "".join(c for c in unicodedata.normalize("NFKD", folded(text)) if not unicodedata.combining(c))


_PLAIN_MARKS = {
    **dict.fromkeys(map(ord, "‐‑‒–—―−"), "-"),
    **dict.fromkeys(map(ord, "‘’ʼ"), "'"),
    0x200B: None,
    0xFEFF: None,
}


def _words(text: str) -> frozenset[str]:
    return frozenset(word.strip() for word in text.split(","))


_TOTALS = _words(
    "total, totals, t, _t, tot, all, both, b, persons, sum, insgesamt, gesamt, zusammen, ensemble, totale, totaal, "
    "totalt, i alt, alle, yhteensa, ogolem, celkem, alls, tous ages, ambos sexos, todas las edades, both sexes, "
    "both genders, all ages, all persons, all causes, all states, all regions, all sexes, grand total, subtotal"
)
_UNKNOWNS = _words(
    "unk, unknown, _u, not stated, not specified, unspecified, not known, unbekannt, ohne angabe, inconnu, "
    "desconocido, no consta, unknown age, age unknown, age not stated"
)
_SEXES = {
    "female": _words(
        "f, female, females, women, women+, woman, w, girls, weiblich, frauen, femme, femmes, feminin, mujer, mujeres, "
        "femmine, donne, mulheres, feminino, vrouwen, kvinnor, kvinner, kvinder, naiset, kobiety, konur, zeny"
    ),
    "male": _words(
        "m, male, males, men, men+, man, boys, mannlich, manner, homme, hommes, masculin, hombre, hombres, maschi, "
        "uomini, homens, masculino, mannen, menn, mænd, miehet, mezczyzni, karlar, muzi"
    ),
}
COLUMN_NAMES = {
    "year": _words(
        "year, years, yr, period, time, time period, date, ref date, jahr, annee, ano, anno, jaar, ar, "
        "vuosi, rok, stichtag, perioden, periodo, calendar year"
    ),
    "sex": _words("sex, gender, geschlecht, sexe, sexo, sesso, geslacht, kon, køn, kjønn, sukupuoli, plec"),
    "age": _words(
        "age, ages, age group, agegroup, agegrp, age class, age band, alter, altersgruppe, altersjahre, "
        "edad, eta, idade, leeftijd, alder, ika, wiek, groupe d'age"
    ),
    "state": _words("state, status"),
    "from": _words("from, origin, orig, from state"),
    "to": _words("to, destination, dest, to state"),
    "cause": _words("cause, cause of death"),
}
VALUE_NAMES = _words("value, obs value")


def column_name(header: str) -> str:
    """A header without its footnote numbers, units and punctuation: `Age group 3 6` is `age group`."""
    name = re.sub(r"\(.*?\)|\[.*?\]", " ", plain(header).replace("_", " "))
    return re.sub(r"(?: [\d,]+)*[ :*]*$", "", " ".join(name.split()))


def dimension_named(header: str) -> str | None:
    name = column_name(header)
    return next((dimension for dimension, names in COLUMN_NAMES.items() if name in names), None)


def special(label: str) -> str | None:
    """Whether a label stands for a total, or for those whose label is unknown."""
    text = plain(label)
    if text in _TOTALS or re.fullmatch(r"total[ ,:-]+\D*|\D* total", text):
        return TOTAL
    return UNKNOWN if text in _UNKNOWNS else None


def sex(label: str) -> str:
    found = next((name for name, words in _SEXES.items() if plain(label) in words), None) or special(label)
    if found is None:
        raise LabelError(f'unknown sex "{label}". Write female or male, or translate it: labels: {{{label}: female}}.')
    return found


@dataclass(frozen=True)
class Age:
    """Ages from `lower` to under `upper`.

    kind: "group" is complete; "range" named its last year; "bare" has only its start; "dash" is `12-` or `100-`;
    "rest" is whatever lies above the other rows; "birth", "total", "unknown" and "statistic" are not age groups.
    """

    kind: str
    lower: float = math.nan
    upper: float = math.nan


_N = r"(\d+(?:\.\d+)?)"
_UNITS = re.compile(
    r"(?<![a-z])(years? of age|years?|yrs?|y|old|ages?d?|jahren?|jahr|-?jahriger?|ans?|anos?|ann[io]|jaar|ar|ara|"
    r"vuotta|lat|de|von|from|da)(?![a-z])\.?"
)
_MORE = (
    r"(?:\+|(?:and|or|&|und|oder|et|ou|e|o|of|en|og|och|eller)? ?"
    r"(?:over|older|above|more|up|mehr|alter|plus|mas|mais|piu|oltre|ouder|derover|eldre))"
)
_MONTH = r"(?:jan|feb|fev|mar|mrz|apr|avr|abr|ma[iy]|ju[inl]|aug|ago|aou|se[pt]|o[ck]t|nov|de[cz]|dic|ene)[a-z]*\.?"
_DATE = re.compile(
    rf"\d+[-./ ]+{_MONTH}(?:[-./ ]+\d+)?|{_MONTH}[-./ ]+\d+|\d{{1,4}}[-./]\d{{1,2}}[-./]\d{{1,4}}(?:[ t].*)?"
)
_AGE_FORMS = [
    (rf"(?:under|unter|<|less than|below|moins|menos|menores|meno di|onder|_lt) ?{_N}", lambda n: Age("group", 0, n)),
    (rf"(?:-|<=|≤|_le|up to|bis) ?{_N}|{_N} (?:and|or) (?:under|younger|less)", lambda n: Age("group", 0, n + 1)),
    (
        rf"{_N} ?(?:bis unter|to under|to less than|- ?<|- ?under) ?{_N}|\[{_N}, ?{_N}\)",
        lambda a, b: Age("group", a, b),
    ),
    (rf"{_N} ?(?:-+|to|t|_|bis|a|tot|till|til) ?{_N}", lambda a, b: Age("range", a, b)),
    (rf"{_N} ?-? ?{_MORE}|(?:>=|≥|_ge|ab|over) ?{_N}|\[{_N}, ?inf\)", lambda n: Age("group", n, math.inf)),
    (rf"(?:>|_gt) ?{_N}", lambda n: Age("group", n + 1, math.inf)),
    (rf"{_N} ?-", lambda n: Age("dash", n)),
    (_N, lambda n: Age("group", n, n + 1)),
]


def age(label: str) -> Age:
    text = plain(label)
    found = Age("bare", float(text)) if re.fullmatch(_N, text) else _worded_age(label, text)
    if found.lower > limits.AGE:
        cause = "a spreadsheet has turned it into a date" if 20_000 < found.lower < 80_000 else "it is too high"
        raise LabelError(f'"{label}" is not an age: {cause}. Enter the age group again, as text.')
    if found.upper < found.lower or (found.kind == "group" and found.upper == found.lower):
        raise LabelError(f'the age group "{label}" ends before it begins. Write it as 5-9.')
    return found


def _worded_age(label: str, text: str) -> Age:
    if kind := special(label):
        return Age(kind)
    if text in ("birth", "births", "newborn", "newborns"):
        return Age("birth")
    if text == "y_open":
        return Age("rest")
    if re.fullmatch(r"(median|mean|average) age.*", text):
        return Age("statistic")
    core = " ".join(_UNITS.sub(" ", re.sub(r"^age_", "", text.lstrip("'"))).split())
    for pattern, build in _AGE_FORMS:
        if match := re.fullmatch(pattern, core):
            return build(*(float(number) for number in match.groups() if number))  # type: ignore[operator]
    if _DATE.fullmatch(text):
        raise LabelError(
            f'the age "{label}" is a date: a spreadsheet has converted a group such as 5-9. '
            "Format the column as text and enter the group again."
        )
    raise LabelError(f'cannot read the age "{label}". Write 5, 5-9 or 85+, or translate it with labels.')


@dataclass(frozen=True)
class Period:
    """A year (`last` is None), or the years from `first` to `last` as written."""

    first: float
    last: float | None = None
    dated: bool = False


def period(label: str) -> Period:
    text = plain(label)
    text = re.sub(r"^(?:x|y|yr|year)[ _]?(?=\d{4})|(?<=\d{4})(?: ?\[.*\]| ?\(.*\)| ?\*+| ?[a-z]|jj00|\+)$", "", text)
    if re.fullmatch(r"-?\d{1,6}(\.\d+)?", text) and not re.fullmatch(r"\d\d?\.\d{4}", text):
        return Period(float(text))
    if match := re.fullmatch(r"(\d{4}) ?(?:-+|/|_|to) ?(\d{4}|\d\d)", text):
        first = int(match[1])
        last = int(match[2]) if len(match[2]) == 4 else first + (int(match[2]) - first) % 100
        if last >= first and (len(match[2]) == 4 or last - first <= 10):
            return Period(first, last)
    years = {_nearest_new_year(day) for day in dates(label)}
    if len(years) == 1:
        return Period(years.pop(), dated=True)
    if years:
        raise LabelError(f'the date "{label}" could be day/month or month/day. Write it as 2020-07-01, or as a year.')
    raise LabelError(
        f'cannot read the year "{label}". Write 2020, 2020-2025 or 2020-01-01, or translate it with labels.'
    )


_DATE_FORMATS = (
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%d.%m.%Y",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d-%m-%Y",
    "%d %B %Y",
    "%d %b %Y",
    "%d-%b-%Y",
    "%B %d, %Y",
    "%b %d, %Y",
)


def dates(label: str) -> set[datetime.date]:
    """Every date that a label could be."""
    text, found = re.sub(r"[ t]\d\d:\d\d.*", "", folded(label)), set()
    for pattern in _DATE_FORMATS if re.search(r"\d{4}", text) else ():
        try:
            found.add(datetime.datetime.strptime(text, pattern).date())
        except ValueError:
            continue
    return found


def _nearest_new_year(day: datetime.date) -> int:
    return day.year + ((day.month, day.day) > (7, 2))


def readable(dimension: str, label: str) -> bool:
    try:
        {"sex": sex, "age": age, "year": period}[dimension](label)
    except LabelError:
        return False
    return True
