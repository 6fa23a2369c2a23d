"""The warnings of the bridge, each with its policies and the amount at stake."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import polars as pl

from schemas.manifest import FigureWarning
from valuation.analyses.bridge import Crossing
from valuation.analyses.keys import in_words
from valuation.analyses.sums import total

_EXAMPLES = 5
_STEP = pl.col("step")
_SEE = "see the view bridge_policies"
_APART = "changing the booked reserve by {amount}, which is left out of the result"
# The rows of bridge_policies that each warning is about, their amount, and the words.
_WARNED = (
    (
        _STEP == "missing",
        "amount",
        "{policies} of the previous run vanished from the extract without an exit ({ids}), "
        f"{_APART}; {_SEE}, step missing",
    ),
    (
        _STEP == "matured",
        "maturity_benefits",
        "{policies} of the previous run reached the end of the term and left the extract ({ids}): "
        "taken as matured with no gain, for benefits of {amount} that are not in policy_results; "
        f"{_SEE}, step matured",
    ),
    (
        _STEP == "rejected",
        "amount",
        "{policies} of the previous run had no accepted row in this one ({ids}), "
        f"{_APART}; {_SEE}, step rejected",
    ),
    (
        _STEP == "not_separable",
        "amount",
        "{policies} had changes that could not be valued one by one ({ids}), changing the booked "
        f"reserve by {{amount}}; {_SEE}, step not_separable",
    ),
    (
        _STEP == "changed_program",
        "amount",
        "{policies} came out differently than under the previous run's release of lifeval ({ids}), "
        f"changing the booked reserve by {{amount}}; {_SEE}, step changed_program",
    ),
    (
        pl.col("repriced"),
        "amount",
        "{policies} had a change of sum or term with no date of alteration ({ids}): repriced from "
        "issue, changing the opening reserve by {amount}. That is right for a correction, and "
        f"wrong for an alteration in mid-term, which needs altered_on, a term of edition = 2; "
        f"{_SEE}, column repriced",
    ),
    (
        pl.col("paid_up_change") != 0,
        "paid_up_change",
        "{policies} had another paid-up sum than the previous run valued ({ids}), by {amount}: it "
        "is worked out anew from this run's data and assumptions, though a sum that was granted "
        f"does not change; {_SEE}, column paid_up_change",
    ),
)
_UNSEEN = (
    "{policies} that the previous run lacked had an exit in its period ({ids}): "
    "benefits of {amount} are "
)


@dataclass
class _Found:
    policies: int = 0
    ids: list[str] = field(default_factory=list)
    rises: list[float] = field(default_factory=list)
    falls: list[float] = field(default_factory=list)


class Doubts:
    """Gathers the warnings over the ranges of ids."""

    def __init__(self, edition: int) -> None:
        self._unseen = _UNSEEN + (
            "late claims of this run" if edition > 1 else "in the result of neither run"
        )
        self._found: defaultdict[str, _Found] = defaultdict(_Found)

    def add(self, crossing: Crossing) -> None:
        """Takes in the next range."""
        for about, column, words in _WARNED:
            self._add(words, crossing.moves.filter(about).select("policy_id", amount=column))
        self._add(self._unseen, crossing.unseen.sort("policy_id"))

    def extend(self, later: "Doubts") -> None:
        """Takes in what was found in the ranges that follow."""
        for words, more in later._found.items():
            found = self._found[words]
            found.policies += more.policies
            found.ids = [*found.ids, *more.ids][:_EXAMPLES]
            found.rises += more.rises
            found.falls += more.falls

    def _add(self, words: str, rows: pl.DataFrame) -> None:
        found, ids, amounts = self._found[words], rows["policy_id"].unique().sort(), rows["amount"]
        found.policies += len(ids)
        found.ids = [*found.ids, *ids.head(_EXAMPLES)][:_EXAMPLES]
        found.rises.append(total(amounts.clip(lower_bound=0)))
        found.falls.append(total(amounts.clip(upper_bound=0)))

    def warnings(self) -> Iterator[FigureWarning]:
        """Rises and falls are told apart, since a small net amount may hide large ones."""
        for words, found in self._found.items():
            if not (count := found.policies):
                continue
            up, down = math.fsum(found.rises), math.fsum(found.falls)
            text = words.format(
                policies=f"{count:,} {'policy' if count == 1 else 'policies'}",
                ids=", ".join(map(in_words, found.ids))
                + (", ..." if count > len(found.ids) else ""),
                amount=f"{up + down:z,.2f}" + (f" ({up:+,.2f} and {down:,.2f})" * bool(up * down)),
            )
            yield FigureWarning(text, up + down)
