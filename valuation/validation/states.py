"""The terms of a contract on a basis with transitions, and the history of its states."""

import json
from collections.abc import Callable, Collection, Iterator
from functools import partial

import polars as pl

from schemas.basis import Basis
from schemas.errors import suggestion
from schemas.states import ACTIVE, DEAD, ends_of
from valuation.assumptions import Assumptions, Period
from valuation.frames import given, uses
from valuation.keys import per_distinct
from valuation.model.history import HISTORY_TERMS, entries_of
from valuation.validation.findings import Findings, Rule
from valuation.validation.terms import match, recoded

ISSUE, EXIT, CAUSE = pl.col("issue_date"), pl.col("exit_date"), pl.col("exit_cause")
STATE, SINCE = pl.col("state"), pl.col("state_date")

_TERMS = ("ends_in", "premium_states", "annuity_by_state", "benefit_by_transition")
_NOT_WITH_TRANSITIONS = (
    *("guarantee_term", "premium_refund_from_year", "premium_pattern", "benefit_by_cause"),
    *("annuity_by_survivors", "annuity_shares", "loan_rate", "entry_age_2"),
)


def with_known_states(
    frame: pl.DataFrame, assumptions: Assumptions, period: Period, found: Findings
) -> pl.DataFrame:
    """Spells the states as the basis does. Entering a state that ends the contract is its exit."""
    chains = assumptions.bases_with_transitions()
    if not chains and not uses(frame, *_TERMS, *HISTORY_TERMS):
        return frame

    def spelt(
        spell: Callable[..., str], value: str | None, basis: str | None, *more: str
    ) -> object:
        if value is None or basis is None:
            return None
        return spell(value, basis, assumptions.bases[basis], *more)

    for column in _TERMS:
        if uses(frame, column):
            ending = ["ends_in"] * (column != "ends_in")
            spell = partial(spelt, partial(_term, column))
            frame = recoded(frame, found, column, spell, "basis", *ending)
    for column, convert in (
        ("state", _state),
        ("previous_state", _state),
        ("state_changes", _history),
    ):
        if uses(frame, column):
            frame = recoded(frame, found, column, partial(spelt, convert), "basis")
    found.check(frame, _combinations(frame), pl.col("basis").is_in(chains))
    if uses(frame, *HISTORY_TERMS, "exit_cause"):
        frame = _with_dates(frame, period, found)
        frame = _with_history(frame, assumptions, period, found)
    return frame


def _combinations(frame: pl.DataFrame) -> Iterator[Rule]:
    for name in (name for name in _NOT_WITH_TRANSITIONS if uses(frame, name)):
        what = "a second life" if name == "entry_age_2" else name
        yield Rule(name, given(name), f"{what} does not go with a basis that has transitions")


def _known(value: str, known: Collection[str], what: str, basis: str) -> str:
    if (name := match(value, known)) is None:
        hint = suggestion(value, known) or f"; it has {', '.join(known)}"
        raise ValueError(f'basis "{basis}" has no {what} "{value}"{hint}')
    return name


def _state(value: str, name: str, basis: Basis) -> str:
    return _known(value, [*basis.states(), DEAD], "state", name)


def _history(value: str, name: str, basis: Basis) -> str:
    return json.dumps([[day, _state(state, name, basis)] for day, state in json.loads(value)])


def _term(column: str, value: str, name: str, basis: Basis, ends_in: str | None = None) -> str:
    if not basis.transitions:
        raise ValueError(f'{column} needs a basis with transitions, and "{name}" has none')
    items, living = json.loads(value), basis.states(json.loads(ends_in or "[]"))
    if column == "benefit_by_transition":
        keys = [_known(">".join(ends_of(x)), basis.moves(), "transition", name) for x in items]
    else:
        keys = [_state(state, name, basis) for state in items]
    if len(set(keys)) < len(keys):
        raise ValueError("a name is given twice")
    if column == "ends_in":
        if ACTIVE in keys:
            raise ValueError(f'a contract starts in "{ACTIVE}", and cannot end there')
        return json.dumps(sorted(keys))
    multiples = dict(zip(keys, items.values(), strict=True)) if isinstance(items, dict) else {}
    for key in keys:
        if multiples.get(key, 1) and (state := key.partition(">")[0]) not in living:
            raise ValueError(f'the contract has ended by the time that the life is "{state}"')
    if column == "premium_states" and ACTIVE not in keys:
        raise ValueError(f'expected "{ACTIVE}" among them, since a contract starts there')
    return json.dumps(multiples or sorted(keys), sort_keys=True)


def _with_dates(frame: pl.DataFrame, period: Period, found: Findings) -> pl.DataFrame:
    """Dates the state before, and a last state by the exit; requires any other date."""
    before, alone = pl.col("previous_state"), pl.col("state_changes").is_null()
    undated = before.is_not_null() & pl.col("previous_state_date").is_null()
    opening = pl.max_horizontal(pl.lit(period.opening), ISSUE)
    frame = frame.with_columns(
        state_date=pl.coalesce(SINCE, pl.when(_cause_of(STATE) == CAUSE).then(EXIT)),
        previous_state_date=pl.coalesce("previous_state_date", pl.when(undated).then(opening)),
    )
    was = before.cast(pl.String).fill_null(ACTIVE)
    now = STATE.cast(pl.String).fill_null(
        pl.when(EXIT.is_null()).then(pl.lit(ACTIVE)).otherwise(was)
    )
    reason = pl.format('state_date is required: the life was "{}" and is now "{}"', was, now)
    rules = [
        Rule("state_date", alone & SINCE.is_null() & (now != was), reason),
        Rule(
            "previous_state_date",
            given("previous_state_date") & before.is_null(),
            "there is no previous_state",
        ),
    ]
    found.check(found.sound(frame, ["state", "previous_state", "state_changes"]), rules)
    return frame


def _cause_of(state: pl.Expr) -> pl.Expr:
    return state.cast(pl.String).replace(DEAD, "death")


def _with_history(
    frame: pl.DataFrame, assumptions: Assumptions, period: Period, found: Findings
) -> pl.DataFrame:
    """Checks each entry against the one before, and an exit against the last."""
    entries = entries_of(frame)
    shown = ("_row", "file", "line", "policy_id", "basis", "ends_in", "issue_date", "exit_date")
    terms = frame.select(*shown, "exit_cause", "paid_up_date", *HISTORY_TERMS)
    entries = entries.hstack(terms[entries["_policy"]])
    entries = _with_moves(found.sound(entries, ["state", "state_changes"]), assumptions)
    found.check(entries, _entry_rules(period))
    day, state = pl.col("_date"), pl.col("_state")

    def last(among: pl.Expr, value: pl.Expr) -> pl.Series:
        own = entries.filter(among).unique("_policy", keep="last").select("_policy", _value=value)
        return own["_value"].clear(frame.height).scatter(own["_policy"], own["_value"])

    moved, known = state != pl.col("_before"), day <= period.closing
    latest = pl.lit(last(known, state)).fill_null(ACTIVE)
    differs = given("state_changes") & (
        (STATE.cast(pl.String) != latest) | (pl.lit(last(known & moved, day)) != SINCE)
    )
    reason = pl.format('state_changes gives "{}" at the valuation date, or another day', "_latest")
    found.check(
        frame.with_columns(_latest=latest, _x=differs), [Rule("state", pl.col("_x"), reason)]
    )
    if uses(frame, "paid_up_date"):
        then = last(day <= pl.col("paid_up_date"), state).alias("_then")
        found.check(frame.hstack([then]), [_paid_up_rule()], given("paid_up_date"))
    ends = pl.col("_ends")
    leaving = terms.with_columns(
        _before=pl.lit(last(~ends, state)).fill_null(ACTIVE), _state=CAUSE.cast(pl.String)
    ).filter(~CAUSE.is_in(["death", "surrender", "lapse"]))
    leaving = leaving.filter(pl.col("basis").is_in(assumptions.bases_with_transitions()))
    found.check(_with_moves(leaving, assumptions), _exit_rules(period))
    if not entries["_ends"].any():
        return frame
    return frame.with_columns(
        pl.coalesce(EXIT, last(ends, day)),
        pl.coalesce(CAUSE, last(ends, _cause_of(state)).cast(pl.Categorical)),
    )


def _paid_up_rule() -> Rule:
    """A policy that pays nothing anyway would keep its whole cover, free after a recovery."""
    paying = pl.col("premium_states").cast(pl.String).fill_null(json.dumps([ACTIVE]))
    waived = ~paying.str.json_decode(pl.List(pl.String)).list.contains(pl.col("_then"))
    reason = pl.format(
        'the life is "{}" on that day, so premiums are waived; if the policy was made paid-up all '
        "the same, give the paid_up_sum",
        "_then",
    )
    return Rule(
        "paid_up_date", pl.col("_then").is_not_null() & waived & ~given("paid_up_sum"), reason
    )


def _with_moves(rows: pl.DataFrame, assumptions: Assumptions) -> pl.DataFrame:
    """Whether the move from `_before` to `_state` is `_possible`, `_ends` or is `_too_late`."""

    def move(name: str, ends_in: str | None, before: str, state: str) -> tuple[bool, bool, bool]:
        basis, ending = assumptions.bases[name], [DEAD, *json.loads(ends_in or "[]")]
        reached = state in ending or state in basis.states(ending)
        possible = state == DEAD or f"{before}>{state}" in basis.transitions
        return possible, state in ending, before in ending or not reached

    rows = rows.filter(pl.col("basis").is_not_null())
    schema = dict.fromkeys(("_possible", "_ends", "_too_late"), pl.Boolean)
    keys = rows.select("basis", "ends_in", "_before", "_state")
    return rows.hstack(
        per_distinct(keys, move, schema) if rows.height else pl.DataFrame(schema=schema)
    )


def _no_transition(hint: str = "") -> pl.Expr:
    return pl.format('basis "{}" has no transition "{}>{}"' + hint, "basis", "_before", "_state")


_HINT = "; if the life was in another state before, give state_changes or a previous_run"


def _entry_rules(period: Period) -> Iterator[Rule]:
    day, state, source = pl.col("_date"), pl.col("_state"), pl.col("_column")
    moved, follows = state != pl.col("_before"), pl.col("_policy") == pl.col("_policy").shift()
    impossible, ends = ~pl.col("_possible"), pl.col("_ends")
    other_exit = ends & ((day != EXIT) | (_cause_of(state) != CAUSE))
    rules = [
        (follows & (day < day.shift()), pl.format("the dates are out of order at {}", day)),
        (moved & (day < ISSUE), pl.format("the change is before the issue date {}", ISSUE)),
        (
            moved & pl.col("_too_late"),
            pl.format('the contract ends before the life is "{}"', state),
        ),
        (moved & (day > EXIT), pl.format("the change on {} is after the exit on {}", day, EXIT)),
        (other_exit, pl.format('"{}" ends the contract on {}, but the exit differs', state, day)),
    ]
    for column in ("state_changes", "state", "previous_state"):
        yield from (Rule(column, (source == column) & broken, reason) for broken, reason in rules)
    listed = (source == "state_changes") & (moved | follows)
    yield Rule("state_changes", listed & impossible, _no_transition())
    # Of a move before the period only the state that it led to matters.
    recent = (source == "state") & moved & (day > period.opening)
    yield Rule("state", recent & impossible, _no_transition(_HINT))


def _exit_rules(period: Period) -> Iterator[Rule]:
    goes_on = pl.format('"{}" is not in ends_in, so give it as the state', CAUSE)
    yield Rule("exit_cause", ~pl.col("_ends"), goes_on)
    yield Rule("exit_cause", ~pl.col("_possible") & (period.opening < EXIT), _no_transition(_HINT))
