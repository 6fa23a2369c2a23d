"""`lifeval explain`: one policy of a run, year by year, and how its figures follow."""

from pathlib import Path

from pipelines.cli.output import DEFAULT_STORE, FormatOption, StoreOption, note, print_frame, say
from schemas.errors import InputError


def explain(
    policy_id: str,
    /,
    *,
    run: str = "latest",
    store: StoreOption = DEFAULT_STORE,
    format: FormatOption = "table",
    xlsx: Path | None = None,
) -> None:
    """Show one policy, year by year, and how the period's figures follow.

    Parameters
    ----------
    policy_id
        The policy, exactly as in the policy file. Put -- before an id that starts with a dash.
    run
        A run id, a unique prefix of one, or latest.
    xlsx
        Also write a workbook that works out every figure with live formulas.
    """
    from pipelines.explain.model.build import build_model
    from pipelines.explain.rows import yearly_rows
    from pipelines.explain.stored import find_policy
    from pipelines.explain.workings import print_explanation
    from pipelines.recalculation.control import NAME
    from pipelines.store.runs import find_run

    if xlsx and xlsx.suffix.lower() != ".xlsx":
        raise InputError(f"--xlsx {xlsx}: expected a name that ends in .xlsx")
    policy = find_policy(find_run(store, run), policy_id)
    rows = yearly_rows(policy.contract)
    if format != "table" and not xlsx:
        print_frame(rows, format)
        return
    model = build_model(policy, rows)
    if xlsx:
        from pipelines.explain.workbook import render_workbook

        _save(render_workbook(policy, model), xlsx, store)
        note(f"Wrote {xlsx}")
    if format == "table":
        print_explanation(policy, rows, model)
    else:
        print_frame(rows, format)
    if differences := model.differences():
        _disagree(differences, any(x.name == NAME for x in policy.run.manifest.controls))
    elif format == "table":
        say(f"All {model.check.size} stored figures agree with a separate calculation.")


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
