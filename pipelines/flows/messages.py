"""Telling people through Prefect's notification blocks: totals and kinds of fault, no policy."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import prefect.blocks.notifications  # noqa: F401  (a block is loaded only if its class is known)
from prefect.blocks.abstract import NotificationBlock
from prefect.blocks.core import Block
from prefect.logging import get_logger

from pipelines.job.status import utc
from pipelines.job.totals import coverage, headline
from pipelines.store.runs import find_run
from pipelines.store.schedules import ScheduleFile
from schemas.errors import InputError
from schemas.schedule import Closing, Schedule

# A block that is added to a schedule is not sent its whole history.
_STILL_NEWS = timedelta(days=7)


def notification_block(name: str) -> NotificationBlock:
    """The block that is saved in Prefect as type/name."""
    try:
        block = Block.load(name)
    except (ValueError, KeyError):
        block = None
    if not isinstance(block, NotificationBlock):
        raise InputError(
            f'--notify "{name}" is no notification block in this Prefect; expected its type and '
            "name, such as slack-webhook/actuaries, as `prefect block ls` lists them"
        )
    return block


class Messenger:
    """Sends each piece of a schedule's news once to each block, until it has arrived."""

    def __init__(self, file: ScheduleFile, names: Sequence[str]) -> None:
        self._file, self._names = file, names
        # Now, so that the outcome can be told even if Prefect's server has gone by then.
        self._blocks: dict[str, NotificationBlock] = {}
        for name in names:
            with suppress(Exception):
                self._blocks[name] = notification_block(name)

    def tell(self) -> None:
        """Send what is untold. A message that fails never fails the run."""
        schedule, since = self._file.read(), datetime.now(UTC) - _STILL_NEWS
        for day, closing in schedule.closings.items():
            if not (news := closing.news) or not closing.changed or closing.changed < since:
                continue
            for name in self._names:
                if closing.told.get(name) != news and self._send(name, schedule, closing):
                    with self._file.changing() as now:
                        now.closings[day].told[name] = news

    def _send(self, name: str, schedule: Schedule, closing: Closing) -> bool:
        try:
            block = self._blocks.get(name) or notification_block(name)
            subject = f"lifeval {schedule.name}: {closing.valuation_date} {closing.state}"
            with block.raise_on_failure():
                # Some blocks can only be awaited.
                if asyncio.iscoroutine(sent := block.notify(_body(schedule, closing), subject)):
                    asyncio.run(sent)
        except Exception as error:
            # Its text may hold the block's address, which is a secret.
            get_logger("lifeval").warning("No message reached %s: %s", name, type(error).__name__)
            return False
        return True


def _body(schedule: Schedule, closing: Closing) -> str:
    valuation = f"The valuation at {closing.valuation_date}"
    if closing.state == "waiting":
        return f"{valuation} waits until {utc(schedule.deadline(closing))}: {closing.cause}"
    if not closing.run_id:
        see = f"\nThe cause is in {closing.fault_file}" if closing.fault_file else ""
        return f"{valuation} failed, and nothing was published: {closing.cause}{see}"
    run = find_run(Path(schedule.store), closing.run_id)
    manifest = run.manifest
    lines = [
        f"{valuation} is published as run {run.run_id}. {coverage(manifest)}",
        *(
            f"{label}: {amount:z,.2f} {manifest.currency}".strip()
            for label, amount in headline(manifest)
        ),
        # A warning may name policies.
        f"Warnings: {len(manifest.warnings)}; see {run.folder / 'report.html'}",
        f"Manifest hash: {run.manifest_sha256}",
    ]
    return "\n".join(lines)
