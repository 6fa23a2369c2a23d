import time
from datetime import UTC, date, datetime, timedelta

import pytest

from pipelines.job.errors import NotReadyError
from pipelines.job.request import prepare
from pipelines.job.schedule import due_dates, follows_date, last_closing, scheduled_date, seconds
from pipelines.job.waiting import settled
from schemas.errors import InputError
from tests.job.company import policy_rows


@pytest.mark.parametrize(
    ("year_end", "day", "every", "closing"),
    [
        ("2025-12-31", "2031-01-10", "year", "2030-12-31"),
        ("2025-12-31", "2030-12-31", "year", "2030-12-31"),
        ("2025-12-31", "2030-12-30", "year", "2029-12-31"),
        ("2025-03-31", "2031-01-10", "year", "2030-03-31"),
        ("2025-02-28", "2028-03-01", "year", "2028-02-29"),
        ("2025-04-05", "2031-04-04", "year", "2030-04-05"),
        ("2025-12-31", "2031-08-10", "quarter", "2031-06-30"),
        ("2025-01-31", "2031-01-10", "quarter", "2030-10-31"),
        ("2025-12-31", "2031-03-03", "month", "2031-02-28"),
    ],
)
def test_the_last_closing(year_end, day, every, closing):
    found = last_closing(date.fromisoformat(year_end), date.fromisoformat(day), every)
    assert found.isoformat() == closing


def test_the_day_is_that_of_the_schedules_time_zone(company):
    moment = datetime(2030, 12, 30, 20, tzinfo=UTC)
    assert scheduled_date(company.run_file, moment, "UTC", "year").year == 2029
    assert scheduled_date(company.run_file, moment, "Pacific/Auckland", "year").year == 2030
    with pytest.raises(InputError, match="unknown time zone"):
        scheduled_date(company.run_file, moment, "Europe/Wien", "year")


def test_a_fixed_period_start_is_not_stretched_over_later_years(company):
    moment = datetime(2027, 1, 10, tzinfo=UTC)
    company.configure('period_start = "{year}-01-01"')
    assert scheduled_date(company.run_file, moment, "UTC", "year") == date(2026, 12, 31)
    company.configure("period_start = 2025-01-01")
    with pytest.raises(InputError, match="over a year before 2026-12-31"):
        scheduled_date(company.run_file, moment, "UTC", "year")


def test_a_file_name_without_the_date_is_noticed(company):
    assert follows_date(company.run_file, date(2025, 12, 31))
    company.run_file.write_text(company.run_file.read_text().replace("{year}", "2025"))
    assert not follows_date(company.run_file, date(2025, 12, 31))


def test_each_date_falls_due_once_at_its_first_scheduled_time():
    def daily_at_six(start):
        six = start.astimezone(UTC).replace(hour=6, minute=0)
        return six if six >= start else six + timedelta(days=1)

    start = datetime(2026, 3, 30, 12, tzinfo=UTC)
    due = due_dates(date(2025, 12, 31), "quarter", "UTC", daily_at_six, start, 3)
    assert {str(day): f"{moment:%F %H}" for day, moment in due.items()} == {
        "2026-03-31": "2026-03-31 06",
        "2026-06-30": "2026-06-30 06",
        "2026-09-30": "2026-09-30 06",
    }


def test_a_length_of_time_has_a_unit():
    assert [seconds("--wait", text) for text in ("0", "90s", "1.5h", "3d")] == [0, 90, 5400, 259200]
    with pytest.raises(InputError, match='--wait "3": expected a time'):
        seconds("--wait", "3")


def test_a_file_that_is_still_growing_is_not_read(company, monkeypatch):
    def request():
        return prepare(company.run_file, company.store)

    monkeypatch.setattr(time, "sleep", lambda pause: company.write_policies(policy_rows(13)))
    with pytest.raises(NotReadyError, match=r"policies-2025\.csv: still being written"):
        settled(request, 30)
    monkeypatch.setattr(time, "sleep", lambda pause: None)
    assert settled(request, 30).sources
