"""What the store holds beside a cover's valuation: money owed, bonuses, treaties, other figures."""

from pipelines.explain.screen import money, print_blocks
from pipelines.explain.stored import StoredPolicy
from schemas.policy_source import FIGURES

# A title, the headings of the columns after it, and rows that start with their label.
Block = tuple[str, tuple[str, ...], list[tuple[str | float, ...]]]

_OWED = ("premiums_receivable", "premiums_in_advance", "claims_outstanding", "late_claims")


def facts(policy: StoredPolicy) -> list[Block]:
    """The blocks that have something to say."""
    stored, row = policy.stored, policy.contract.policy.row(0, named=True)
    blocks: list[Block] = [
        ("Owed, or charged late", ("Stored",), [(x, stored[x]) for x in _OWED if stored.get(x)])
    ]
    compared: list[tuple[str | float, ...]] = []
    for name, column in FIGURES.items():
        ours, theirs = stored.get(name) or 0.0, row.get(column)
        if policy.contract.assumptions.edition > 1 and isinstance(theirs, float):
            compared.append((name, ours, theirs, ours - theirs))
    if policy.contract.assumptions.edition > 1:
        from pipelines.explain.balance import lines

        for title, found in lines(policy.run, stored["policy_id"], policy.cover):
            blocks.append((title, ("Amount",), [*found]))
    blocks.append(("Beside the other system", ("Ours", "Theirs", "Difference"), compared))
    return [block for block in blocks if block[2]]


def print_facts(policy: StoredPolicy) -> None:
    for title, headings, rows in facts(policy):
        cells = [
            [x if isinstance(x, str) else money(policy.contract, x) for x in row] for row in rows
        ]
        columns = zip((title, *headings), zip(*cells, strict=True), strict=True)
        print_blocks(list(columns), keys=1, words=True)
