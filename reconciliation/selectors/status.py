"""Where reconciliation stands."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from statistics import median

from django.db.models import QuerySet

from core.models import Merchant
from reconciliation.kinds import EVERY, KINDS, Area
from reconciliation.models import Discrepancy, Run

RECENT = timedelta(days=90)


@dataclass(frozen=True)
class Standing:
    """One check. A result that is old says nothing about today, so it is never clean."""

    area: Area
    run: Run | None
    open: int
    is_overdue: bool

    @property
    def is_complete(self) -> bool:
        return self.run is not None and not self.is_overdue and not self.run.not_checked

    @property
    def is_clean(self) -> bool:
        return self.is_complete and not self.open


@dataclass(frozen=True)
class KindCount:
    kind: str
    open: int
    accepted: int
    resolved: int
    usual_time: timedelta | None


def open_discrepancies(merchant: Merchant) -> QuerySet[Discrepancy]:
    return Discrepancy.objects.filter(merchant=merchant, state=Discrepancy.State.OPEN).select_related(
        "account", "assignee"
    )


def standings(merchant: Merchant, now: datetime) -> list[Standing]:
    found = []
    for area in Area:
        run = Run.objects.filter(merchant=merchant, area=area).first()
        is_overdue = run is not None and now - run.at > 2 * EVERY[area]
        found.append(Standing(area, run, open_discrepancies(merchant).filter(area=area).count(), is_overdue))
    return found


def recent(merchant: Merchant, now: datetime) -> list[Discrepancy]:
    """Those that are open, and those that closed lately."""
    rows = Discrepancy.objects.filter(merchant=merchant).exclude(closed_at__lt=now - RECENT)
    return list(rows.only("kind", "state", "opened_at", "closed_at"))


def time_to_resolve(rows: list[Discrepancy]) -> timedelta | None:
    """The median. What was repaired as it was found never waited, and would flatter the figure."""
    waits = [
        (row.closed_at - row.opened_at).total_seconds()
        for row in rows
        if row.closed_at and row.closed_at > row.opened_at
    ]
    return timedelta(seconds=median(waits)) if waits else None


def counts_by_kind(rows: list[Discrepancy]) -> list[KindCount]:
    counts = []
    for kind in KINDS:
        if own := [row for row in rows if row.kind == kind]:
            states = [row.state for row in own]
            counts.append(
                KindCount(
                    kind, states.count("open"), states.count("accepted"), states.count("resolved"), time_to_resolve(own)
                )
            )
    return sorted(counts, key=lambda count: -count.open)
