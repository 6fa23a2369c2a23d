"""The records of a store's schedules. They outlive `serve` and Prefect, and are in no run."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, date, datetime
from pathlib import Path

from filelock import FileLock

from pipelines.store.files import replacing, sync
from schemas.errors import InputError
from schemas.schedule import Closing, Schedule


@dataclass(frozen=True)
class ScheduleFile:
    """Where one schedule's record is, with the locks that show who is at work on it."""

    folder: Path

    @classmethod
    def of(cls, store: Path, key: str) -> "ScheduleFile":
        return cls(store.absolute() / "schedules" / Path(key).name)

    @property
    def path(self) -> Path:
        return self.folder / "schedule.json"

    @property
    def serving(self) -> Path:
        """Locked for as long as `serve` lives."""
        return self.folder / "serving.lock"

    @property
    def working(self) -> Path:
        """Locked for as long as a run waits or works."""
        return self.folder / "working.lock"

    def read(self) -> Schedule:
        try:
            return Schedule.model_validate_json(self.path.read_bytes())
        except ValueError:
            raise InputError(
                f"{self.path} is damaged. Restore it, or remove its folder and serve again; "
                "the schedule then forgets any date that it has missed"
            ) from None

    @contextmanager
    def changing(self, new: Schedule | None = None) -> Iterator[Schedule]:
        """The record, which is saved afterwards. `new` serves where there is none yet."""
        self.folder.mkdir(parents=True, exist_ok=True)
        with FileLock(self.folder / "changing.lock"):
            schedule = new if new and not self.path.exists() else self.read()
            yield schedule
            schedule.closings = dict(sorted(schedule.closings.items()))
            with replacing(self.path) as temporary:
                temporary.write_text(schedule.model_dump_json(indent=1), encoding="utf-8")
                sync(temporary)

    def mark(self, day: date, **facts: object) -> Closing:
        """Note what has become of a date."""
        with self.changing() as schedule:
            facts = {"run_id": None, "cause": "", "fault_file": None, **facts}
            closing = schedule.closings[day].model_copy(update=facts)
            closing.changed = datetime.now(UTC)
            schedule.closings[day] = closing
        return closing


def schedule_files(store: Path) -> list[ScheduleFile]:
    """All the schedules of a store."""
    paths = sorted(store.absolute().glob("schedules/*/schedule.json"))
    return [ScheduleFile(path.parent) for path in paths]
