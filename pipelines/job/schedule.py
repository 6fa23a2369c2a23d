"""Which date a scheduled run values."""

import hashlib
import re
from calendar import monthrange
from collections.abc import Callable
from datetime import date, datetime, time, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from pipelines.readers.run_file import parse_run_file, read_run_file, run_file_bytes
from schemas.errors import InputError
from schemas.schedule import Every

_MONTHS = {"year": 12, "quarter": 3, "month": 1}
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400}


def scheduled_date(run_file: Path, scheduled: datetime, timezone: str, every: Every) -> date:
    """The valuation date of the run that is due at `scheduled`."""
    day = scheduled.astimezone(zone(timezone)).date()
    closing = last_closing(year_end(run_file, day), day, every)
    require_own_period(run_file, closing)
    return closing


def year_end(run_file: Path, today: date) -> date:
    """One of the company's year-ends: the run file's date, or else 31 December."""
    default = date(today.year, 12, 31)
    return parse_run_file(run_file_bytes(run_file), str(run_file), None, default).valuation_date


def require_own_period(run_file: Path, closing: date) -> None:
    """Refuse to stretch one year's fixed period_start over a later year."""
    start = read_run_file(run_file, closing).period_start
    if start and (closing - start).days >= 366 and closing != year_end(run_file, closing):
        raise InputError(
            f"{run_file}: period_start {start} is over a year before {closing}, the date of this "
            'run; let it follow the schedule, as in period_start = "{year}-01-01"'
        )


def due_dates(
    year_end: date,
    every: Every,
    timezone: str,
    next_time: Callable[[datetime], datetime],
    start: datetime,
    count: int,
) -> dict[date, datetime]:
    """The next dates that a schedule will value, each with the first time at which it does."""
    due: dict[date, datetime] = {}
    for _ in range(count):
        moment = next_time(start)
        closing = last_closing(year_end, moment.astimezone(zone(timezone)).date(), every)
        due[closing] = moment
        following = last_closing(year_end, closing + timedelta(31 * _MONTHS[every]), every)
        start = datetime.combine(following, time(), zone(timezone))
    return due


def seconds(option: str, text: str) -> float:
    """A length of time such as 90s, 30m, 12h or 3d."""
    if text == "0":
        return 0.0
    if not (found := re.fullmatch(r"([0-9]{1,5}(?:\.[0-9]+)?) ?([smhd])", text)):
        raise InputError(f'{option} "{text}": expected a time such as 90s, 30m, 12h or 3d, or 0')
    return float(found[1]) * _SECONDS[found[2]]


def slug(name: str) -> str:
    """A name as a deployment or a folder may have it."""
    return re.sub(r"[^\w-]+", "-", name)[:60]


def schedule_key(run_file: Path, store: Path) -> str:
    """The name of the record of a schedule that a work pool runs."""
    place = hashlib.sha256(bytes(run_file) + bytes(store)).hexdigest()[:8]
    return f"{slug(f'{run_file.parent.name}-{run_file.stem}')}-{place}"


def follows_date(run_file: Path, day: date) -> bool:
    """Whether another year's run would read other policies."""
    days = (day, day + timedelta(days=366))
    first, second = (read_run_file(run_file, each).policies for each in days)
    # A database is asked afresh each time.
    return first != second or bool(first and first.connection)


def last_closing(year_end: date, day: date, every: Every) -> date:
    """The last closing on or before `day`, in steps from any one year-end of the company."""
    at_month_end = year_end.day == monthrange(year_end.year, year_end.month)[1]
    months = day.year * 12 + day.month - 1
    months -= (day.month - year_end.month) % _MONTHS[every]
    while True:
        year, month = months // 12, months % 12 + 1
        last = monthrange(year, month)[1]
        closing = date(year, month, last if at_month_end else min(year_end.day, last))
        if closing <= day:
            return closing
        months -= _MONTHS[every]


def zone(name: str) -> ZoneInfo:
    """The time zone of this name."""
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f'unknown time zone "{name}"; expected one such as Europe/Vienna'
        ) from None
