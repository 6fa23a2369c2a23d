"""The tables that could be meant. One is taken without asking only if it is the only one."""

from itertools import pairwise
from math import log10
from statistics import median

from pipelines.readers.tables import words
from pipelines.readers.tables.cells import rough
from pipelines.readers.tables.offers import Offer

NO_TABLE = ("m", "other")
_PREFERRED: tuple[words.Kind, ...] = ("q", "p", "l", "exits")


def candidates(offers: list[Offer], *, improvement: bool) -> list[Offer]:
    """Leave out what is no table of rates, and l, p and d where the same table gives q."""
    usable = [offer for offer in offers if offer.kind not in NO_TABLE]
    scales = [offer for offer in usable if offer.kind == "improvement"]
    if improvement:
        found = scales or [offer for offer in usable if offer.kind == "unknown"] or usable
        return _with_rivals(found, offers, ("unknown", *NO_TABLE)) or offers
    usable = [offer for offer in usable if offer.kind != "improvement"] or scales
    # Codes and units are the same in every row.
    usable = [offer for offer in usable if not _is_code(offer)] or usable
    groups: dict[object, list[Offer]] = {}
    for offer in usable:
        keys = tuple(key for key in offer.first.keys if words.kind(key) == "unknown")
        groups.setdefault((id(offer.first.block), keys, offer.year, offer.sex), []).append(offer)
    kept = {offer for group in groups.values() for offer in _best(group)}
    found = [offer for offer in usable if offer in kept]
    if all(offer.kind == "unknown" for offer in found):
        # No heading says that these are rates, so the others' headings may be misread too.
        found = _with_rivals(found, offers, NO_TABLE)
    else:
        # A "death rate" of women beside a q of men is the women's table, whatever it holds.
        sexes = {None, *(offer.sex for offer in found)}
        kept = set(found)
        rest = [offer for offer in offers if offer in kept or offer.sex not in sexes]
        found = _with_rivals(found, rest, NO_TABLE)
    return found or offers


def _with_rivals(found: list[Offer], offers: list[Offer], kinds: tuple[str, ...]) -> list[Offer]:
    """With the columns of these kinds whose numbers could as well be what is looked for."""
    if not found:
        return found
    kept = set(found)
    return [o for o in offers if o in kept or (o.kind in kinds and _could_be(o, found[0]))]


def _is_code(offer: Offer) -> bool:
    if words.kind(offer.first.leaf) != "unknown" or len(offer.first.rows) < 3 or offer.select:
        return False
    values = set(offer.values())
    return len(values) == 1 and values.pop().is_integer()


def _best(group: list[Offer]) -> list[Offer]:
    kinds = [offer.kind for offer in group]
    best = next((kind for kind in _PREFERRED if kind in kinds), None)
    if best is None:
        return group
    if best == "l" and kinds.count("l") == kinds.count("exits") == 1:
        alive, gone = (group[kinds.index(kind)] for kind in ("l", "exits"))
        best = "exits" if _is_excerpt(alive.values(), gone.values()) else best
    # Exits by several causes: l alone would be all the causes together.
    causes = best == "l" and kinds.count("exits") > 1
    return [
        offer
        for offer in group
        if offer.kind == best
        or (causes and offer.kind == "exits")
        or (offer.kind == "unknown" and _could_be(offer, group[kinds.index(best)]))
        or (best == "q" and _of_another_table(offer, group))
    ]


def _is_excerpt(alive: list[float], gone: list[float]) -> bool:
    """Whether d is the fall in l and leaves survivors, who by l alone would all die at the end."""
    rows = zip(alive, alive[1:], gone, strict=False)
    falls = all(abs(now - later - deaths) <= 1e-9 * now for now, later, deaths in rows)
    return falls and len(alive) == len(gone) > 1 and gone[-1] < alive[-1]


def _could_be(offer: Offer, other: Offer) -> bool:
    """Whether the numbers are fractions, or else of the other column's size at most ages."""
    values = offer.values()
    survival = values[:1] > [0.8] and values[-1] < values[0] and values == sorted(values)[::-1]
    if (
        not survival
        and any(value % 1 for value in values)
        and min(values) >= -0.2
        and max(values) <= 1
    ):
        return True
    own, others = _by_age(offer), _by_age(other)
    if not any(value % 1 for value in values) and max(others.values(), default=0) <= 1:
        return False
    ratios = [own[age] / others[age] for age in own if others.get(age)]
    alike = sum(0.2 < ratio < 5 for ratio in ratios)
    return alike > 0.8 * len(ratios) and not _is_code(offer)


def _by_age(offer: Offer) -> dict[int, float]:
    column = offer.first
    cells = zip(column.rows, column.cells(), strict=True)
    return {column.block.ages[row].start: value for row, cell in cells for value in rough([cell])}


def _of_another_table(offer: Offer, group: list[Offer]) -> bool:
    """Whether an l or p with a label of its own, as in "lx smokers", fits none of the q."""
    labelled = words.symbol(offer.first.leaf) and len(offer.tokens(" ".join(offer.pieces))) > 1
    if offer.kind not in ("l", "p") or offer.select or not labelled:
        return False
    own = _by_age(offer)
    if offer.kind == "p":
        implied = {age: 1 - value for age, value in own.items()}
    else:
        implied = {a: 1 - own[b] / own[a] for a, b in pairwise(sorted(own)) if own[a]}
    for rates in (_by_age(other) for other in group if other.kind == "q"):
        gaps = [log10(q / implied[a]) for a, q in rates.items() if q > 0 < implied.get(a, 0)]
        # q may be per 1,000 or the like.
        if len(gaps) < 3 or abs(median(gaps) - round(median(gaps))) < 0.03:
            return False
    return True
