"""Sexes, ages and years as statistical offices write them."""

from __future__ import annotations

import datetime
import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

from msproj import limits

TOTAL, UNKNOWN = "total", "unknown"
YEAR = r"(?<!\d)(?:1[6-9]|2[0-3])\d\d(?!\d)"  # four digits that could be a year


class LabelError(ValueError):
    """A label that cannot be read. The message says why, and the caller says where."""


@lru_cache(maxsize=65_536)
def folded(text: str) -> str:
    """Without the differences that people do not mean: case, spacing, and the kind of dash or apostrophe."""
    text = unicodedata.normalize("NFKC", text).translate(_PLAIN_MARKS)
    return " ".join(text.casefold().split())


@lru_cache(maxsize=65_536)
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
    return frozenset(plain(word) for word in text.split(","))


_TOTALS = _words(
    "total, totals, t, _t, tot, all, both, b, persons, sum, insgesamt, gesamt, zusammen, ensemble, totale, totaal, "
    "totalt, i alt, alle, yhteensa, ogolem, celkem, alls, tous ages, ambos sexos, todas las edades, both sexes, "
    "both genders, all ages, all persons, all causes, all states, all regions, all sexes, grand total, subtotal, "
    "begge kjønn, begge køn, bada konen, alla aldrar, beide geschlechter, deux sexes, les deux sexes, all people, "
    "world, population totale, poblacion total, populacao total, popolazione totale, ambos os sexos, ambos, todos, "
    "todas, tutte le eta, entrambi i sessi, maschi e femmine, mannen en vrouwen, alle leeftijden, razem, osszesen, "
    "ukupno, skupaj, kokku, samtals, toplam, всего, оба пола, 総数, 合計, 合计, 总计, 男女計, 계, btsx"
)
_UNKNOWNS = _words(
    "unk, unknown, _u, not stated, not specified, unspecified, not known, unbekannt, ohne angabe, inconnu, "
    "desconocido, no consta, unknown age, age unknown, age not stated, "
    "onbekend, okand, uoppgitt, uoplyst, ignoto, non indicato, ignorado, alter unbekannt, "
    "not declared, not declared age, age not reported, not reported, "
    "ignorada, idade ignorada, non precise, non declare, no especificado, edad desconocida, tuntematon"
)
_SEXES = {
    "female": _words(
        "f, female, females, women, woman, w, girls, weiblich, frauen, femme, femmes, feminin, mujer, mujeres, "
        "femmine, donne, mulheres, feminino, vrouwen, kvinnor, kvinner, kvinder, naiset, kobiety, konur, zeny, "
        "fem, fmle, fille, filles, esposas, femenino, femmina, femminile, mulher, vrouw, frau, kvinna, kvinne, "
        "femei, zene, zenske, naised, kadın, женщины, 女, 女性, 여자"
    ),
    "male": _words(
        "m, male, males, men, man, boys, mannlich, manner, homme, hommes, masculin, hombre, hombres, maschi, "
        "uomini, homens, masculino, mannen, menn, mænd, miehet, mezczyzni, karlar, muzi, "
        "mle, garcons, esposos, varones, varon, maschio, maschile, homem, mann, barbati, muskarci, moski, "
        "mehed, ferfi, erkek, мужчины, 男, 男性, 남자"
    ),
}
COLUMN_NAMES = {
    "year": _words(
        "year, years, yr, period, time, time period, date, ref date, jahr, annee, ano, anno, jaar, ar, "
        "vuosi, rok, stichtag, perioden, periodo, calendar year, zeit, tid, datum, fecha, reference date, "
        "periode, reference period, aasta, год, 年"
    ),
    "sex": _words(
        "sex, gender, geschlecht, sexe, sexo, sesso, geslacht, kon, køn, kjønn, sukupuoli, plec, genre, genero, "
        "kyn, pohlavi, пол, 性別, 性别"
    ),
    "age": _words(
        "age, ages, age group, agegroup, agegrp, age class, age band, alter, altersgruppe, altersjahre, "
        "edad, eta, idade, leeftijd, alder, ika, wiek, groupe d'age, age revolu, edad simple, grupo de edad, "
        "grupo quinquenal de edad, altersgruppen, age groups, single year of age, faixa etaria, grupo de idade, "
        "grupos de edad, grupo etario, classe di eta, classe d'age, leeftijdsgroep, aldur, vek, возраст, 年齢, 年龄"
    ),
    "state": _words("state, status"),
    "from": _words("from, origin, orig, from state"),
    "to": _words("to, destination, dest, to state"),
    "cause": _words("cause, cause of death"),
}
VALUE_NAMES = _words("value, obs value")


def column_name(header: str) -> str:
    """A header without its footnote numbers, units and punctuation: `Age group 3 6` is `age group`."""
    name = re.sub(r"\(.*?\)|\[.*?\]", " ", re.sub(r"^([A-Z_]+): .*", r"\1", header).replace("_", " "))
    name = plain(name)
    return re.sub(r"(?: [\d,]+)*[ :*]*$", "", " ".join(name.split()))


def dimension_named(header: str) -> str | None:
    name = column_name(header)
    return next((dimension for dimension, names in COLUMN_NAMES.items() if name in names), None)


def _without_code(label: str) -> str:
    """SDMX files may give a code before each label: `A04: 0-4`."""
    return plain(re.sub(r"^[A-Z\d_+-]+: *(?=[^\d ]|\d+[ -]\D*\d|\d+ [a-z])|^[A-Z\d_+-]+: +", "", label))


def _without_unit(text: str) -> str:
    """`Total[Person]` and `Total (Genre)` are totals, but `Total (15-64)` is not."""
    return re.sub(r"(?<=\w) ?[\[(][^\W\d]+[\])]$|\.$", "", text)


def special(label: str) -> str | None:
    """Whether a label stands for a total, or for those whose label is unknown."""
    text = _without_unit(_without_code(label))
    if text in _TOTALS or re.fullmatch(r"(?:total[te]?|totaal|all ages)[ ,:-]+(?:\D*|\d)|\D* (?:total|i alt)", text):
        return TOTAL
    return UNKNOWN if text in _UNKNOWNS else None


def sex(label: str) -> str:
    text = re.sub(
        r"^\d\d?(?: ?[.=:)-] ?(?=[^\W\d])| +)|^sex[eo]?[ _](?=\w+$)|(?<=\w\w)\+$",
        "",
        _without_unit(_without_code(label)),
    )
    text = re.sub(r"^totale?[ ,:-]+(?=\w+$)|(?<=\w\w)[ ,:-]+total$", "", text) if "total" in text else text
    found = next((name for name, words in _SEXES.items() if text in words), None)
    named = {name for name, words in _SEXES.items() for word in text.split() if len(word) > 2 and word in words}
    if found is None and (len(named) != 1 or text in _TOTALS):  # "Total males employed" is no total over the sexes
        found = special(label) or special(text)
    if found is None:
        raise LabelError(f'unknown sex "{label}". Expected female or male.')
    return found


def is_vague(dimension: str, label: str) -> bool:
    """Whether a label names no group of its dimension. Among sexes, `Total males` does name one."""
    return bool(special(label)) and not (dimension == "sex" and readable("sex", label) and sex(label) in _SEXES)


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
_UNITS = (
    r"(?<![a-z])(years? of age|years?|yrs?|y|old|ages?d?|jahren?|jahr|-?jahriger?|ans?|anos?|ann[io]|jaar|ar|ara|"
    r"vuotta|lat|de|von|from|da|лет|года?)(?![a-z])\.?"
)
_AND = r"(?:and|or|&|und|oder|et|ou|e|o|of|en|og|och|eller)"
_LESS = r"(?:under|younger|less|below|junger|weniger|moins|menos|meno|jonger|yngre)"
_MORE = (
    rf"(?:\+|{_AND}? ?"
    r"(?:over|older|above|more|up|mehr|alter|plus|mas|mais|piu|oltre|ouder|meer|derover|eldre|aldre|altere|daruber|wiecej|старше))"
)
_MONTH = r"(?:jan|feb|fev|mar|mrz|apr|avr|abr|ma[iy]|ju[inl]|aug|ago|aou|se[pt]|o[ck]t|nov|de[cz]|dic|ene)[a-z]*\.?"
_DATE = rf"\d+[-./ ]+{_MONTH}(?:[-./ ]+\d+)?|{_MONTH}[-./ ]+\d+|\d{{1,4}}[-./]\d{{1,2}}[-./]\d{{1,4}}(?:[ t].*)?"
_STATISTIC = (
    r"(?:(?:median|mean|average) age|age (?:median|moyen)|(?:edad|eta|idade) media|(?:durchschnitts|median)alter|"
    r"gemiddelde leeftijd).*"
)
_AGE_FORMS = [
    (
        rf"(?:under|unter|<|less than|below|moins(?: d')?|menos|menor(?:es)?|meno di|onder|jonger dan|_lt) ?{_N}",
        lambda n: Age("group", 0, n),
    ),
    (rf"(?:\*?-|<=|≤|_le|_un|up to|bis|fino a|hasta|ate) ?{_N}|{_N} {_AND} {_LESS}", lambda n: Age("group", 0, n + 1)),
    (
        rf"{_N} ?(?:bis unter|tot|to under|to less than|- ?<|- ?under) ?{_N}|\[{_N}, ?{_N}\)",
        lambda a, b: Age("group", a, b),
    ),
    (rf"{_N} ?(?:-+|to|t|_|bis|a|tot en met|till|til|ate) ?{_N}", lambda a, b: Age("range", a, b)),
    (rf"{_N} ?-? ?{_MORE}|(?:>=|≥|_ge|ab|over) ?{_N}|\[{_N}, ?inf\)", lambda n: Age("group", n, math.inf)),
    (rf"(?:>|_gt) ?{_N}", lambda n: Age("group", n + 1, math.inf)),
    (rf"{_N} ?-", lambda n: Age("dash", n)),
    (_N, lambda n: Age("group", n, n + 1)),
]


@lru_cache(maxsize=4096)
def age(label: str) -> Age:
    text = _without_code(label)
    found = Age("bare", float(text)) if re.fullmatch(_N, text) else _worded_age(label, text)
    if found.lower > limits.AGE:
        cause = "a spreadsheet has turned it into a date" if 20_000 < found.lower < 80_000 else "it is too high"
        raise LabelError(f'"{label}" is not an age: {cause}.')
    if found.upper < found.lower or (found.kind == "group" and found.upper == found.lower):
        raise LabelError(f'the age group "{label}" ends before it begins.')
    return found


def _worded_age(label: str, text: str) -> Age:
    if kind := special(label):
        return Age(kind)
    if text in ("birth", "births", "newborn", "newborns"):
        return Age("birth")
    if text in ("y_open", "open-ended age class"):
        return Age("rest")
    # The commonest forms come first, since the patterns for all the others are slow to compile.
    if text.endswith("+") and text[:-1].isdecimal():
        return Age("group", float(text[:-1]), math.inf)
    if match := re.fullmatch(r"(\d+)-(\d+)", text):
        return Age("range", float(match[1]), float(match[2]))
    if re.fullmatch(_STATISTIC, text):
        return Age("statistic")
    # Dots may indent a label, and a footnote's number may follow it.
    core = re.sub(r"^(?:age_|'|\.+(?=\d+ to |\d+ years|[a-z]|\d+\+))|(?<=older| over|years) \d$|\*+$", "", text)
    core = re.sub(r'(?<=\d) *(?:>>|»|"|,,)$', "", core)  # a ditto mark, for the "years" above it
    core = " ".join(re.sub(_UNITS, " ", re.sub(r"(?<=[ '])(?:one|un|einem|um)(?= |$)", "1", core)).split())
    for pattern, build in _AGE_FORMS:
        if match := re.fullmatch(pattern, core):
            return build(*(float(number) for number in match.groups() if number))  # type: ignore[operator]
    if re.fullmatch(_DATE, text):
        raise LabelError(f'the age "{label}" is a date: a spreadsheet has converted a group such as 5-9.')
    raise LabelError(f'cannot read the age "{label}". Expected one like 5, 5-9 or 85+.')


@dataclass(frozen=True)
class Period:
    """A year (`last` is None), or the years from `first` to `last` as written."""

    first: float
    last: float | None = None
    dated: bool = False


def period(label: str) -> Period:
    if len(label) == 4 and label.isdecimal():
        return Period(float(label))
    text = _without_code(label)
    text = re.sub(
        r"^(?:x|y|yr|year|mid)[ _-]?(?=\d{4})|(?<=\d{4})(?: ?\[.*\]| ?\(.*\)| ?\*+| ?[a-z?年]| \d| year|jj00|\+)$",
        "",
        text,
    )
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
        raise LabelError(
            f'the date "{label}" could be day/month or month/day. Expected one like 2020-07-01, or a year.'
        )
    raise LabelError(f'cannot read the year "{label}". Expected one like 2020, 2020-2025 or 2020-01-01.')


_DATE_FORMATS = (
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%d.%m.%Y",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d-%m-%Y",
    "%d %m %Y",
)
_MONTH_NAMES = (
    "jan|ene|gen",
    "feb|fev",
    "mar|maa|mrz",
    "apr|avr|abr",
    "ma[yijg]|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|a[og]",
    "se[pt]",
    "o[cktu]t",
    "nov",
    "d[ei][czs]",
)


def dates(label: str) -> set[datetime.date]:
    """Every date that a label could be."""
    text, found = re.sub(r"[ t]\d\d:\d\d.*", "", plain(label)), set()
    if not re.search(r"\d{4}", text):
        return set()
    words = re.findall(r"\d+|[a-z]+", re.sub(r"\bde\b|(?<=\d)(?:er|st|nd|rd|th)\b", " ", text))
    months = list(filter(None, map(month, words)))
    numbers = sorted(filter(str.isdecimal, words), key=len)
    if len(words) == 3 and len(months) == 1 and len(numbers) == 2:
        text = f"{numbers[0]} {months[0]} {numbers[1]}"
    for pattern in _DATE_FORMATS:
        try:
            found.add(datetime.datetime.strptime(text, pattern).date())
        except ValueError:
            continue
    return found


def month(label: str) -> int | None:
    return next((n for n, start in enumerate(_MONTH_NAMES, 1) if re.match(start, plain(label))), None)


def is_date(label: str) -> bool:
    return bool(re.fullmatch(_DATE, plain(label)))


def _nearest_new_year(day: datetime.date) -> int:
    return day.year + ((day.month, day.day) > (7, 2))


def readable(dimension: str, label: str) -> bool:
    readers: dict[str, Callable[[str], object]] = {"sex": sex, "age": age, "year": period}
    try:
        readers[dimension](label)
    except LabelError:
        return False
    return True
