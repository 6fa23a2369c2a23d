"""A schedule's record: which dates are due when, and what became of each. No policy is in it."""

from datetime import date, datetime, timedelta
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

Every = Literal["year", "quarter", "month"]
Stage = Literal["due", "waiting", "running", "published", "incomplete", "failed"]


class Closing(BaseModel):
    """One valuation date of a schedule."""

    model_config = ConfigDict(defer_build=True)

    valuation_date: date
    due: datetime  # the first scheduled time that values this date
    deadline: datetime | None = None  # for its inputs, once an attempt has begun
    state: Stage = "due"
    changed: datetime | None = None
    run_id: str | None = None
    cause: str = ""  # what is waited for, or the kind of failure
    fault_file: str | None = None  # has the failure in full, which may quote policies
    restarts: int = 0
    told: dict[str, str] = Field(default_factory=dict)  # the last `news` sent, by block

    @property
    def is_open(self) -> bool:
        """Whether it is still to be valued."""
        return self.state in ("due", "waiting", "running")

    @property
    def news(self) -> str | None:
        """What there is to tell. The same news is not told twice."""
        if self.state in ("due", "running"):
            return None
        return f"{self.state} {self.cause if self.state == 'failed' else self.run_id}"


class Schedule(BaseModel):
    """One run file on one schedule."""

    model_config = ConfigDict(defer_build=True)

    name: str  # of its deployment in Prefect
    run_file: str
    store: str
    served: bool = False  # by `lifeval serve`, as against a work pool
    wait: float = 0  # seconds
    closings: dict[date, Closing] = Field(default_factory=dict)

    def date_at(self, moment: datetime) -> date | None:
        """The date that a run scheduled for this moment values."""
        return max((day for day, c in self.closings.items() if c.due <= moment), default=None)

    def deadline(self, closing: Closing) -> datetime:
        """Until when a date's inputs are waited for."""
        return closing.deadline or closing.due + timedelta(seconds=self.wait)
