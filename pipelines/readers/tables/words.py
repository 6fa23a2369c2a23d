"""What the words and symbols in a table's titles and headers mean, in the usual languages."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Literal, get_args

from pipelines.readers.tables import vocabulary
from schemas.table_source import AgeBasis, Scale

# "m" is a central rate; "other" is anything else that is known to be no probability.
Kind = Literal["q", "p", "l", "exits", "improvement", "m", "other", "unknown"]
# What a table is of. "other" is any cause but death and lapse.
Content = Literal["mortality", "lapse", "improvement", "other", "unstated"]

_AGE = re.compile(
    r"(?:(?:exact|attained|att|issue|iss|entry|select|completed|policy|vollendetes|erreichtes"
    rf"|genaues)\.? ?)?(?:{vocabulary.AGE})(?![^\W\dx])"
    rf"|[\[(]?x[\])]?(?: ?\+ ?\d+)?(?: \(.*\))?$|{vocabulary.AGE_IN_ASIA}"
)
_NOT_AGE = re.compile(r"\b(?:to|end|bis|upper|max|span|specific|adjusted|basis|factor|rates?)\b")
_DURATION = re.compile(rf"(?:{vocabulary.DURATION}|[tk])(?: \(?(?:[tk]|years?|in years)\)?)?")
_TYPED = re.compile(
    rf"(?<=\S) ?(?:\||::?|[(\[<]|_(?=int|float|str)) ?(?:{vocabulary.TYPE})[)\]>]?$", re.IGNORECASE
)
_YEAR = re.compile(rf"(?:(?:calendar|birth) ?)?(?:{vocabulary.YEAR})")
_SEX = re.compile(vocabulary.SEX)
_PERIOD = re.compile(r"x?(?<!\d)((?:1[6-9]|2[0-4])\d\d)(?: ?(?:[-–/]|to) ?(\d{4}|\d\d))?(?!\d)\+?")
_SAME = dict.fromkeys(vocabulary.MALE.split(), "male")
_SAME |= dict.fromkeys(vocabulary.FEMALE.split(), "female")
_LETTERS = {"m": "male", "f": "female", "w": "female"}

_SYMBOL = re.compile(
    r"(?<![^\W\d_])n?(?:(?P<x>mu|\(a[qld]\)|[^\W\d_])(?:_?[(\[{]?| \( ?)[xX]"
    r"|(?P<y>[qlpde])_?\(?y|(?P<apart>[qlp]) x)[mfwMFW]?(?![^\W\d_A-Z])"
    r"|^(?P<bare>[qQlpdem]|mu|μ)(?:$|[_\d(\[]| (?!\d))|[ _](?P<last>[qQl])$"
)
_SYMBOLS: dict[str, Kind] = {"q": "q", "p": "p", "l": "l", "d": "exits", "m": "m"}
# Withdrawals, Storno and invalidity are rates too, though the letters have other uses.
_OTHER_CAUSES = ("w", "s", "i")
_SCALE_NAME = r"projection scale|scale (?:mp|aa|bb|g2?)\b"
_IMPROVEMENT = re.compile(rf"{vocabulary.IMPROVEMENT}|{_SCALE_NAME}")
_SCALE_TITLE = re.compile(rf"improvement (?:scale|rate|factor)|{_SCALE_NAME}|improvements?$")
_WORDS: tuple[tuple[Kind, str], ...] = (
    ("m", vocabulary.CENTRAL_RATE),
    ("other", vocabulary.EXPECTATION),
    ("other", vocabulary.NO_PROBABILITY),
    ("p", vocabulary.SURVIVAL),
    ("l", vocabulary.SURVIVORS),
    ("q", vocabulary.PROBABILITY),
    ("exits", vocabulary.EXITS),
)
_FOR_EACH = r"\b(?:per|je|pro|pour|por|par|sur|cada|ogni|na|на)"
_PER = rf"(?:{_FOR_EACH}|[x×*/])"
# "Per 100,000 survivors" and "among the living" tell the base of a rate, not what it is.
_BASE = re.compile(
    rf"(?:(?:{_FOR_EACH}|\b(?:of|von|auf|op|su)|/) ?(?:10|mil|thousand|tausend|cent|hundred)"
    r"|\b(?:among|parmi|entre|unter|tra|des|der|de los|dei|of(?: the)?|for)\b).*"
)


def _power_of_ten(digits: str, power: int) -> str:
    number = rf"(?:{digits}[ ,.']?000|10 ?(?:\^|\*\*) ?{power})"
    return rf"{_PER} ?{number}\b(?![ ,.']\d)|(?<![\d,.]){number} ?[*x×·.]? ?n?q"


_SCALES: tuple[tuple[Scale, str], ...] = (
    ("per_100000", _power_of_ten("100", 5)),
    ("per_10000", _power_of_ten("10", 4)),
    ("per_mille", _power_of_ten("1", 3)),
    ("per_mille", r"‰|\bo/oo|(?:per|pro|pour|por) ?(?:mill?e?|thousand)\b|promil|промил"),
    ("per_cent", r"(?<![\d.,])(?<!\d )(?:%|\bper ?cent(?:age)?\b|\bprozent|\bpct\b|\bper 100\b)"),
)
_RAISED = str.maketrans({"³": "^3", "⁴": "^4", "⁵": "^5"})


def fold(text: str) -> str:
    """Lower case, without accents, with single spaces."""
    if not text.isascii():
        parts = unicodedata.normalize("NFKD", text)
        text = "".join(part for part in parts if not unicodedata.combining(part))
    return " ".join(text.casefold().split())


@lru_cache(maxsize=4096)
def _spaced(text: str) -> str:
    """Folded, with the words of issue_age and IssueAge apart."""
    return fold(re.sub(r"_|(?<=[a-z]{2})(?=[A-Z])", " ", untyped(text))).lstrip("# ")


def untyped(text: str) -> str:
    """A heading without the type that a program wrote after it, as in duration|int."""
    return _TYPED.sub("", text)


@lru_cache(maxsize=4096)
def _split(text: str) -> tuple[str, ...]:
    joined = re.sub(r"\b([a-z]) ?\(?([xy])\)?(?![a-z])", r"\1\2", _spaced(text))
    joined = re.sub(r"\bnon[- _]", "non", joined)
    joined = re.sub(r"\b([ql][xy]|q)(?=\d{2}|[mfwhv]\b)", r"\1 ", joined)
    joined = re.sub(r"([男女])[性子]?", r" \1 ", joined)
    return tuple(_SAME.get(word, word) for word in re.findall(r"[^\W_]+", joined))


def tokens(text: str, letters: Mapping[str, str] = _LETTERS) -> list[str]:
    """The words of a name, spelt one way: q(x) is qx, and Männer, men and M are male."""
    return [letters.get(word, word) for word in _split(text)]


def sex_letters(names: Iterable[str], around: Iterable[str] = ()) -> Mapping[str, str]:
    """The sex that each letter stands for among these names. A letter in doubt has none.

    M is the men beside F, W, K or Ž, the women beside H (hombres), and either beside V (vrouwen,
    varones) or alone in a Spanish or Portuguese file. F is the men beside N in Hungarian.
    """
    found = {word for name in names for word in _split(name)}
    if found >= {"м", "ж"}:
        return {"м": "male", "ж": "female"}
    if "m" not in found:
        if "f" in found and "n" in found and not found & {"male", "h", "s"}:
            return {}
        return {"h": "male", "f": "female"} if found >= {"h", "f"} else _LETTERS
    if found & {"f", "w"}:
        return {} if "h" in found else _LETTERS
    if "h" in found:
        return {"h": "male", "m": "female"}
    iberian = any({"sexo", "edad", "idade"} & set(_split(text)) for text in around)
    if "v" in found or iberian or found & {"male", "female"} == {"male"}:
        return {}
    return {**_LETTERS, **dict.fromkeys(found & {"k", "z"}, "female")}


def names_age(text: str) -> bool:
    spaced = _spaced(text)
    return len(text) < 60 and bool(_AGE.match(spaced)) and not _NOT_AGE.search(spaced)


def names_duration(text: str) -> bool:
    return bool(_DURATION.fullmatch(_spaced(text)))


def names_year(text: str) -> bool:
    return bool(_YEAR.fullmatch(_spaced(text)))


def part_of_year(text: str) -> str | None:
    """The unit shorter than a year that the header of an axis names."""
    found = re.search(r"\b(month|week|day|quarter)s?\b", _spaced(text))
    return found[1] if found and "year" not in _spaced(text) else None


def names_sex(text: str) -> bool:
    return bool(_SEX.fullmatch(_spaced(text)))


def period(text: str) -> str | None:
    """A calendar year or range of years spelt one way: 2022/24 is 2022-2024."""
    found = _PERIOD.fullmatch(re.sub(r"[.,]0*$", "", fold(text)))
    if not found:
        return None
    first, last = found.groups()
    if last and len(last) == 2:
        last = str(int(first) + (int(last) - int(first)) % 100)
    return f"{first}-{last}" if last else first


def symbol(text: str) -> str | None:
    """The actuarial symbol in a header, in its own letter case: "q" for 1000q(x)."""
    found = _SYMBOL.search(unicodedata.normalize("NFKC", untyped(text)))
    if not found:
        return None
    return next(group for group in found.groups() if group).removeprefix("(a").rstrip(")")


def kind(text: str) -> Kind:
    """The quantity that a header names."""
    spaced, letter = _spaced(text), symbol(text)
    if _IMPROVEMENT.search(spaced) and (len(spaced.split()) <= 4 or _SCALE_TITLE.search(spaced)):
        return "improvement"
    if re.search(vocabulary.ABOUT_A_RATE, spaced):
        return "other"
    if letter and letter not in _OTHER_CAUSES:
        return _SYMBOLS.get(letter.lower(), "other")
    found, head = _worded(spaced), _BASE.sub("", spaced)
    if found == "l" and not re.search(r"tab[lue]|tafel|tavol", head):
        return _worded(head) if _worded(head) in ("q", "exits") else found
    return found


def _worded(spaced: str) -> Kind:
    return next((kind for kind, pattern in _WORDS if re.search(pattern, spaced)), "unknown")


def title_kind(text: str) -> Kind:
    """The quantity that a title names, for columns whose own headers name none."""
    spaced = _spaced(text)
    if _SCALE_TITLE.search(spaced):
        return "improvement"
    found = kind(text)
    if found == "other":
        return found if re.search(r"expectan|expectation|exposure|force of", spaced) else "unknown"
    return found if found in ("m", "l", "p") else "unknown"


def content(text: str) -> Content:
    """The cause of exit that a header or title names, if it names just one."""
    folded = fold(text)
    lapse, mortality = re.search(vocabulary.LAPSE, folded), re.search(vocabulary.MORTALITY, folded)
    if bool(lapse) == bool(mortality):
        return "unstated"
    return "lapse" if lapse else "mortality"


def scale(text: str) -> Scale | None:
    """The scale that a header or title states. The 34% of a loading is none."""
    spaced = _spaced(text.translate(_RAISED))
    return next((scale for scale, pattern in _SCALES if re.search(pattern, spaced)), None)


def age_basis(texts: Iterable[str]) -> AgeBasis | None:
    """How ages are counted, by the first text that names just one way."""
    for text in texts:
        patterns, spaced = vocabulary.AGE_BASES, _spaced(text).replace("-", " ")
        named: list[AgeBasis] = [
            way
            for way in get_args(AgeBasis)
            if way in patterns and re.search(patterns[way], spaced)
        ]
        # "Age next birthday (ANB)" is spelt out, and so no nearest birthday.
        if "next_birthday" in named and "near" not in spaced:
            named = [way for way in named if way != "nearest_birthday"]
        if len(named) == 1:
            return named[0]
    return None


def select_by(text: str) -> Literal["entry_age", "attained_age"] | None:
    """What notation such as q[x-t]+t or q[x]+1 says of the rows of a select table."""
    packed = re.sub(r"[\s_{}]", "", fold(text))
    if re.search(r"\[x[-–−](?:t|\d+)\]\+(?:t|\d)", packed):
        return "attained_age"
    return "entry_age" if re.search(r"\[x\]\+(?:t|\d)", packed) else None


def age_meaning(text: str) -> Literal["entry_age", "attained_age"] | None:
    """Which age the header of an age column names."""
    spaced = _spaced(text)
    if re.search(r"issue|entry|eintritt|select age|at selection|^\[x\]$", spaced):
        return "entry_age"
    return "attained_age" if re.search(r"attained|\batt\b|erreicht|x ?\+ ?\d", spaced) else None


def names_later_age(text: str) -> bool:
    """Whether a header has the x + 2 of q(x+2)."""
    return bool(re.search(r"x ?\+ ?\d", fold(text)))


def duration(text: str) -> int | None:
    """The duration that heads a select column, as the file counts it."""
    spaced = _spaced(text)
    if found := re.search(r"\[x(?: ?[-–−] ?\d+)?\](?: ?\+ ?(\d{1,3}))?", spaced):
        return int(found[1] or 0)
    word = r"(?:select|sel|durations?|dur|dauer|(?:policy )?year|yr|py|[dt])\.? ?=? ?"
    found = re.fullmatch(rf"(?:[ql]x? ?)?(?:{word}){{0,2}}(\d{{1,3}})", spaced)
    return int(found[1]) if found else None


def ultimate(text: str) -> Literal["entry_age", "attained_age", "unclear"] | None:
    """Whether a header can end a run of select columns, and by which age its rates would run."""
    spaced = _spaced(text)
    if re.search(r"\d ?(?:\+|and over|or more)$", spaced) or names_later_age(text):
        return "entry_age"
    if re.fullmatch(r"[ql] ?[({]?[xy][)}]?", spaced):
        return "attained_age"
    return "unclear" if re.search(r"\bult(?:imate|\b)", spaced) else None


def periods(text: str) -> set[str]:
    """The years and ranges of years that a title mentions."""
    return {year for found in _PERIOD.finditer(fold(text)) if (year := period(found[0]))}
