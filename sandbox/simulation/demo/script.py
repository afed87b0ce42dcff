"""The demo's calendar, and how it is played so that an interrupted build carries on where it stopped."""

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from billing.models import Account
from core.errors import Refusal
from core.models import Merchant
from core.periods import Period
from sandbox.simulation.customers import Customers
from sandbox.simulation.driver import Driver

MONTHS = 6
OPERATOR = "admin"


@dataclass
class Script:
    """Scenes add dated steps. Those dated after ``today`` are left out."""

    driver: Driver
    customers: Customers
    today: datetime
    steps: list[tuple[datetime, Callable[[], object]]] = field(default_factory=list)

    @property
    def merchant(self) -> Merchant:
        return Merchant.default()

    @property
    def by(self) -> dict[str, Any]:
        """What every service asks of an operator's action."""
        return {"actor": OPERATOR, "now": self.driver.now}

    def account(self, code: str) -> Account:
        return Account.objects.get(merchant=self.merchant, code=code)

    def month(self, number: int) -> Period:
        """Counted from 0; the last is this month."""
        return Period.of(self.today).shift(number + 1 - MONTHS)

    def day(self, month: int, day: int, hour: float = 10) -> datetime:
        return self.month(month).starts_at(UTC) + timedelta(days=day - 1, hours=hour)

    def at(self, moment: datetime, step: Callable[..., object], *arguments: Any) -> None:
        if moment <= self.today:
            self.steps.append((moment, lambda: step(self, *arguments)))


@dataclass
class Bookmark:
    path: Path
    today: float = 0
    steps_done: int = 0
    is_finished: bool = False

    @classmethod
    def open(cls, path: Path) -> "Bookmark":
        return cls(path, **json.loads(path.read_text())) if path.exists() else cls(path)

    def save(self) -> None:
        draft = self.path.with_suffix(".new")
        draft.write_text(
            json.dumps({"today": self.today, "steps_done": self.steps_done, "is_finished": self.is_finished})
        )
        draft.replace(self.path)


def play(script: Script, bookmark: Bookmark, on_progress: Callable[[datetime], object]) -> None:
    driver, steps = script.driver, sorted(script.steps, key=lambda pair: pair[0])
    if not bookmark.path.exists():
        driver.jump_to(steps[0][0])
        bookmark.save()
    driver.each_day.append(on_progress)
    interrupted_at = bookmark.steps_done
    try:
        for number, (moment, step) in list(enumerate(steps))[bookmark.steps_done :]:
            if moment > driver.now:
                driver.run_until(moment)
            with suppress(*([Refusal] if number == interrupted_at > 0 else [])):  # it may have been done already
                step()
            bookmark.steps_done = number + 1
            bookmark.save()
        driver.run_until(datetime.now(UTC))
    except BaseException:
        driver.clock.set_running(driver.now.timestamp())
        raise
    driver.clock.release()
    bookmark.is_finished = True
    bookmark.save()
