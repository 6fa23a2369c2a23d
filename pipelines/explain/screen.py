"""A contract's terms and rows, laid out to fit the terminal."""

import shutil
import textwrap
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import pairwise
from typing import Any

import polars as pl

from pipelines.explain.contract import Contract
from pipelines.explain.rows import MAIN
from pipelines.recalculation.policy import due_months
from pipelines.terminal import plain, say
from schemas.terms import ALTERABLE, TERMS

Column = tuple[str, Sequence[str]]

_COSTS = (
    *("gross_premium", "cost_premium", "charged_instalment", "gross_reserve", "zillmer_reserve"),
    *("administration_reserve", "additional_reserve", "floor_effect", "booked_reserve"),
    *("surrender_value", "paid_up_sum"),
)
# Booking differs from the net reserve, or the price from the net premium, through these too.
_BOOKING = ("reserve_basis", "reserve_floor", "policy_fee", "premium_tax")
_SURRENDER = ("surrender_charge", "surrender_charge_schedule", "surrender_charge_at_end")
_UNSHOWN = ("policy_id", "earlier_terms")


def _width() -> int:
    return min(max(shutil.get_terminal_size((120, 0)).columns, 60), 160)


def paragraph(text: str, indent: str = "") -> None:
    """Prints text wrapped to the terminal; later lines hang by two more spaces if indented."""
    wrapper = textwrap.TextWrapper(_width(), indent, indent * 2, break_on_hyphens=False)
    say(*wrapper.wrap(plain(text)))


def print_blocks(columns: Sequence[Column], keys: int, *, words: bool = False) -> None:
    """Prints columns of text in as many blocks as it takes, each with the first `keys` of them.

    Cells are set to the right, but with `words` the keys to the left.
    """
    laid_out = []
    for place, (name, cells) in enumerate(columns):
        texts = [plain(name), *map(plain, cells)]
        size = max(map(len, texts))
        align = str.ljust if words and place < keys else str.rjust
        laid_out.append([align(text, size) for text in [texts[0], "-" * size, *texts[1:]]])
    blocks = [laid_out[:keys]]
    for column in laid_out[keys:]:
        used = sum(len(each[0]) + 2 for each in blocks[-1])
        if used + len(column[0]) > _width() and len(blocks[-1]) > keys:
            blocks.append(laid_out[:keys])
        blocks[-1].append(column)
    for block in blocks:
        say(*("  ".join(line).rstrip() for line in zip(*block, strict=True)), "")


def money(contract: Contract, amount: float) -> str:
    """In cents, unless the contract is on a sum so small that they would show nothing."""
    return f"{amount:z,.{6 if contract['sum_assured'] < 100 else 2}f}"


def print_terms(contract: Contract) -> None:
    """The terms that are not at their default, and the bases."""
    given = [name for name in TERMS if name not in _UNSHOWN and contract.departs(name)]
    paragraph("  ".join(f"{name}={_term(contract[name])}" for name in given), "  ")
    for role in ("basis", "reserve_basis"):
        if contract[role] is not None:
            settings = contract.assumptions.bases[contract[role]].model_dump(exclude_defaults=True)
            listed = "  ".join(f"{name}={_term(value)}" for name, value in settings.items())
            paragraph(f"{role} {contract[role]}:  {listed}", "  ")
    say("")


def print_alterations(contract: Contract, opening: date) -> None:
    """The terms that each alteration changed, and the premiums and reserve on either side of it."""
    if len(contract.versions) == 1:
        return
    course = contract.course(opening)
    for before, after in pairwise(course.stages):
        if not after.event or after.event.kind != "alteration":
            continue
        old, new = before.cover.policy, after.cover.policy
        changed = [name for name in ALTERABLE if old[name] != new[name]]
        columns = []
        for heading, cover in (("Before", before.cover), ("After", after.cover)):
            tariff, terms = cover.tariff, cover.policy
            time = terms.time(after.event.effective, terms["term"])
            k = terms.time(
                after.event.day if terms is new else after.event.effective, terms["term"]
            ).k
            amounts = {
                f"yearly {name} premium": cover.paying
                * tariff.yearly_premium(level, k, after.state)
                for name, level in (("net", tariff.net_level), ("gross", tariff.gross_level))
                if name == "net" or contract.has_costs
            }
            amounts["net reserve on the day before"] = cover.net.at(time, after.state)
            cells = ["" if terms[name] is None else _term(terms[name]) for name in changed]
            cells += [money(contract, contract["count"] * x) for x in amounts.values()]
            columns.append((heading, cells))
        labels = (f"Altered on {after.event.day}", [*changed, *amounts])
        print_blocks([labels, *columns], keys=1, words=True)


def _term(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{{','.join(f'{key}:{_term(item)}' for key, item in value.items())}}}"
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def is_booked_apart(contract: Contract, rows: pl.DataFrame) -> bool:
    """Whether the net figures are not the whole story."""
    floored = bool((rows["floor_effect"] > 0.005).any())
    return floored or contract.has_costs or contract.departs(*_BOOKING, *_SURRENDER)


def print_years(contract: Contract, rows: pl.DataFrame) -> None:
    """The main columns, and of the others those that say something about this contract."""
    for line in _remarks(contract):
        paragraph(line)
    say("")
    rest = [name for name in rows.columns if name not in (*MAIN, *_COSTS)]
    rest += _COSTS if is_booked_apart(contract, rows) else ()
    always = ("alive_", "state", "reserve_")
    idle = {name for name in rest if not name.startswith(always) and not rows[name].abs().sum()}
    copies = {"charged_instalment": "gross_premium", "gross_premium": "premium"}
    copies |= {"gross_reserve": "reserve", "zillmer_reserve": "reserve"}
    idle |= {name for name, like in copies.items() if rows[name].equals(rows[like])}
    keys = ["k", "age", *["state"] * ("state" in rows)]
    shown = list(dict.fromkeys([*keys, *MAIN, *(name for name in rest if name not in idle)]))

    def cells(column: pl.Series) -> list[str]:
        if not column.dtype.is_float():
            return [str(value) for value in column]
        is_rate = column.name in ("q", "premium_annuity") or column.name.startswith("q_")
        if is_rate:
            return [f"{value:z.6f}" for value in column]
        # A reserving table may start after the age at entry.
        return ["" if value is None else money(contract, value) for value in column]

    print_blocks([(name, cells(rows[name])) for name in shown], keys=len(keys))


def _remarks(contract: Contract) -> Iterator[str]:
    yield "Row k: anniversary k, before anything due that day, and the year after it."
    if contract["count"] != 1:
        yield f"Amounts and variances are for all {contract['count']:,} policies together."
    if contract.basis.transitions:
        yield "A row is for its state; reserve_<state> is what a life in each state would need."
    elif len(contract.lives) > 1:
        causes = ", or of another exit" * (len(contract.causes) > 1)
        yield f"age is that of life 1, and q the chance that any life still alive dies{causes}."
    elif len(contract.causes) > 1:
        yield "q is the chance of leaving by any cause."
    for change in contract.changes:
        k = contract.months(change.day) // 12
        words = {
            "death": f"{change.after.words}, after the death on",
            "move": f"{change.after.words}, since",
        }
        words |= {"paid-up": "paid-up, since", "alteration": "the terms of"}
        yield f"From row {k} on: {words[change.kind]} {change.day}."
    if left := contract.exit:
        yield (
            f"The policy left by {contract['exit_cause']} on {left.day}, in row "
            f"{contract.months(left.effective) // 12}. Later rows show what would have been."
        )


def print_quote(contract: Contract, rows: pl.DataFrame) -> None:
    """The terms, the price and the rows."""
    say("Quote")
    print_terms(contract)
    print_alterations(contract, contract.as_at)
    first, m = rows.row(0, named=True), contract["premium_frequency"]
    # A first year that is cut short has only some of the instalments.
    part = len(due_months(m, 0, contract.terms.in_months("premium_term"))) / m
    prices = {"Net single premium": first["benefit_value"]}
    prices["Net premium, yearly"] = first["premium"] / part
    if contract.has_costs:
        prices["Gross premium, yearly"] = first["gross_premium"] / part
    if contract.departs("premium_frequency", "policy_fee", "premium_tax"):
        prices["Each instalment charged"] = first["charged_instalment"]
    if not contract.changes:
        amounts = [money(contract, amount) for amount in prices.values()]
        print_blocks([("At issue", list(prices)), ("Amount", amounts)], keys=1, words=True)
    print_years(contract, rows)
