"""`lifeval explain`: one policy of a run, year by year, and how its figures follow."""

from pathlib import Path

from pipelines.cli.output import DEFAULT_STORE, FormatOption, StoreOption, note, print_frame, say
from schemas.errors import InputError


def explain(
    policy_id: str,
    /,
    *,
    cover: str | None = None,
    run: str = "latest",
    store: StoreOption = DEFAULT_STORE,
    format: FormatOption = "table",
    xlsx: Path | None = None,
    months: bool = False,
) -> None:
    """Show one policy, year by year, and how the period's figures follow.

    Parameters
    ----------
    policy_id
        The policy, exactly as in the policy file. Put -- before an id that starts with a dash.
    cover
        Only this cover of the policy; "" is the one with no name. By default, every cover.
    run
        A run id, a unique prefix of one, or latest.
    xlsx
        Also write a workbook that works out every figure of one cover with live formulas.
    months
        Show every month of the best estimate's projection instead.
    """
    from pipelines.explain.explanation import Explanation, rows_of, workbook_of
    from pipelines.explain.stored import find_covers, rejected_covers
    from pipelines.recalculation.control import NAME
    from pipelines.store.runs import find_run

    if xlsx and xlsx.suffix.lower() != ".xlsx":
        raise InputError(f"--xlsx {xlsx}: expected a name that ends in .xlsx")
    found = find_run(store, run)
    covers = [Explanation(each) for each in find_covers(found, policy_id, cover)]
    if rejected := rejected_covers(found, policy_id):
        note(f"warning: the view rejects has {rejected} more of this policy's rows")
    if months:
        from pipelines.explain.months import DECIMALS, all_months

        if xlsx:
            raise InputError("--months does not go with --xlsx; --format csv writes the months")
        print_frame(all_months([each.policy for each in covers]), format, decimals=DECIMALS)
        return
    if xlsx:
        _save(workbook_of(covers), xlsx, store)
        note(f"Wrote {xlsx}")
    if format == "table":
        for each in covers:
            each.show()
    else:
        print_frame(rows_of(covers), format)
        if not xlsx:
            return
    if differences := [line for each in covers for line in each.differences()]:
        _disagree(differences, any(x.name == NAME for x in found.manifest.controls))
    elif format == "table":
        which = (
            "stored figures"
            if all(x.policy.is_alone for x in covers)
            else "figures of the workings"
        )
        say(f"All {sum(x.figures for x in covers)} {which} agree with a separate calculation.")


def _disagree(differences: list[str], was_recalculated: bool) -> None:
    """A run from before the recalculation may follow rules that have been corrected since."""
    from pipelines.job.errors import ControlError

    lines = [
        "a separate calculation does not agree with the run:",
        *(f"  {difference}" for difference in differences),
        "`lifeval verify` and `lifeval reproduce` show whether the store or lifeval changed.",
    ]
    if was_recalculated:
        raise ControlError("\n".join(lines))
    note(f"warning: {lines[0]}", *lines[1:])


def _save(content: bytes, file: Path, store: Path) -> None:
    from pipelines.store.files import replacing
    from pipelines.store.guard import check_outside

    check_outside(file, store)
    file.parent.mkdir(parents=True, exist_ok=True)
    with replacing(file.absolute()) as temporary:
        temporary.write_bytes(content)
