"""The columns of an extract that no figure uses, and those among them that look as if one should.

Only headings are judged, by whole words: `policy_count` is a count and `country` is none.
"""

import re
import unicodedata
from collections.abc import Collection, Iterable
from difflib import get_close_matches

from pipelines.readers.policies.header import Layout, key
from schemas.manifest import FigureWarning
from schemas.policy_source import READABLE, PolicySource
from schemas.terms import TERMS

# Facts of a policy that bear on its figures, and for which there is no term.
_NOT_VALUED = (
    "bonus_sum bonus_account opening_bonus_sum "
    "profit_sharing terminal_bonus state state_date state_changes annuity_by_state "
    "benefit_by_transition premium_states ends_in can_lapse boundary_years line_of_business"
)
# Words that do not change what a heading is about.
_FILLER = "policy|pol|contract|vertrags?|current|total|the|of|in|force|if|init|code|cd|flag|type"
_WHAT_IS_COUNTED = "policies|pols|contracts|lives|life|records?|model|points?|policen|vertrage"
_PAYMENT = "premiums?|prem|payments?|paying|pay|billing|annuity|instal+ments?|benefit"
_EXIT = "death|died|lapsed?|surrender(ed)?|terminat(ion|ed)|cancel+(ation|ed)|storno|exit|claim|dod"
_NOT_THE_POLICYS = r"(?!.*\b(agent|broker|sales|staff|statement|mail\w*|contact|report\w*)\b)"
# Each pattern matches a heading's words, less the fillers, with a space after each.
_LOOKS = {
    "a number of policies (count)": (
        rf"(({_WHAT_IS_COUNTED}) )*(count|cnt|anzahl|stuck(zahl)?|quantity|qty|weight) "
        rf"(({_WHAT_IS_COUNTED}) )*|((number|num|no|nr|nb|n) )?(policies|pols|contracts) "
        "|(number|num|no|nr|nb|n) lives "
    ),
    "a currency": r".*\b(currency|ccy|wa?e?hrung|devise|valuta|moneda|divisa) .*|curr? ",
    "a status": (
        rf"(({_PAYMENT}|cover|claim|record) )?((vertrags)?status|statut|estado|stato) "
        r"|(is )?(active|inforce|lapsed|surrendered|cancel+ed|terminated|dead|deceased) "
    ),
    "a bonus": rf"{_NOT_THE_POLICYS}.*(bonus|dividend|ue?berschuss|gewinnbeteiligung).*",
    "a frequency of payment": (
        rf"{_NOT_THE_POLICYS}.*\b(freq|frequency|frequence|periodicity|zahl(ungs)?weise) .*"
        rf"|(({_PAYMENT}) )*mode "
    ),
    "a date to which premiums are paid": (
        r".*\b(paid (up )?(to|until|thru|through)|next (premium )?due|arrears|bezahlt bis) .*|ptd "
    ),
    "a paid-up policy's date or sum": r".*\b(paid ?up|beitragsfrei\w*) .*",
    "an exit": rf"(date|reason|cause) ({_EXIT}) |({_EXIT}) ?(date|dt|datum|on|reason|cause) |dod ",
    "a sum assured": r".*\b(sum (as|in)sured|face amount|death benefit) .*",
    "an extra mortality (mortality_factor)": r"(extra mortality|mortality (loading|rating)) ",
}
_OTHER_NAMES = {
    "term": "maturity date|expiry date|date maturity|date expiry",
    "exit_amount": "(claim|paid) amount|amount( paid)?",
}
# Ordinary labels that are a letter away from a term.
_ORDINARY = ("county", "editdate")


def unused_columns(
    layouts: Iterable[Layout], source: PolicySource, grouped: Collection[str]
) -> tuple[list[str], list[str]]:
    """Each unused column once: among the warnings, or else among the plain headings."""
    silenced, used = ({key(name) for name in names} for names in (source.labels, grouped))
    later = {
        key(name): term.edition
        for name, term in TERMS.items()
        if name not in source.readable and term.edition > source.edition
    }
    warnings: dict[str, str] = {}
    plain: dict[str, str] = {}
    for layout in layouts:
        absent = [name for name in source.terms if name not in layout.terms]
        for name, column in layout.extras.items():
            heading = layout.headings[column] or name
            keys = {key(name), key(heading)}
            if not keys & silenced and (edition := later.get(key(heading))):
                reason = f": it is a term only with edition = {edition}, at the top of the run file"
                warnings.setdefault(key(heading), _warning(heading, reason))
            elif keys & used:
                continue
            elif not keys & silenced and (doubt := _doubt(heading, absent)):
                warnings.setdefault(key(heading), _warning(heading, doubt))
            else:
                plain.setdefault(key(heading), heading)
    return list(warnings.values()), [text for name, text in plain.items() if name not in warnings]


def _warning(heading: str, doubt: str) -> FigureWarning:
    return FigureWarning(
        f'column "{heading}" is not valued{doubt}. If it is only a label, list it under '
        "[policies] labels"
    )


def _doubt(heading: str, absent: list[str]) -> str | None:
    """Why the column may change the figures, as the rest of a sentence."""
    name, words = key(heading), _words(heading)
    if name in map(key, READABLE) or name in _ORDINARY:
        return None  # beside its term, a column such as end_date is only for information
    if name in map(key, _NOT_VALUED.split()):
        return ", though it looks as if it changes the figures"
    terms = {key(term): term for term in absent}
    near = [terms[each] for each in get_close_matches(name, terms, n=1, cutoff=0.87)]
    near += [
        term
        for term in absent
        if sorted(words) == sorted(term.split("_"))
        or re.fullmatch(_OTHER_NAMES.get(term, "(?!)"), " ".join(words))
    ]
    if near:
        return f"; if it is {near[0]}, rename it or map it under [policies.columns]"
    text = "".join(f"{word} " for word in words)
    looks = (look for look, pattern in _LOOKS.items() if re.fullmatch(pattern, text))
    return next((f", though it looks like {look}" for look in looks), None)


def _words(heading: str) -> list[str]:
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:200])
    letters = unicodedata.normalize("NFKD", parted.casefold())
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    # POLICYCOUNT and paidtodate have lost their spaces.
    spaced = re.sub(r"\b(policy|paid(?=to|until)|pay(?:ment)?(?=freq|mode))", r"\1 ", plain)
    spaced = re.sub(r"\b(to)(date)\b|(?<=[a-z])(freq(?:uency)?|currency)\b", r" \1 \2 \3", spaced)
    return [word for word in re.findall(r"[^\W_]+", spaced) if not re.fullmatch(_FILLER, word)]
