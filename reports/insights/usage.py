"""Each account's usage beside its own norm."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import datetime
from statistics import median_low

from billing.models import UsageType
from core.models import Merchant
from core.periods import Period
from metering.models import UsageTotal

NORM_MONTHS = 6
FEWEST_MONTHS = 3
SMALLEST_SHARE = 0.2  # of a month, before its pace means anything


@dataclass(frozen=True)
class Level:
    usage_type: int
    name: str
    month: Period
    quantity: int
    share: float  # how much of the month had gone when it was counted
    norm: int  # the median of the months before; never zero

    @property
    def pace(self) -> float:
        """1.0 is as usual for the part of the month gone."""
        return self.quantity / (self.norm * self.share)

    @property
    def is_telling(self) -> bool:
        return self.share >= SMALLEST_SHARE

    @property
    def words(self) -> str:
        when = f"in {self.month.label}" if self.share == 1 else f"with {self.share:.0%} of {self.month.label} gone"
        return f"{self.name}: {self.quantity:,} {when}, against {self.norm:,} in a usual month."


class Usage:
    """The ledger from ``first`` to ``last``, and far enough back to know the norms."""

    def __init__(self, merchant: Merchant, first: Period, last: Period, now: datetime) -> None:
        self.names = dict(UsageType.objects.filter(merchant=merchant).values_list("pk", "name"))
        self._used: dict[tuple[int, Period], dict[int, int]] = defaultdict(dict)
        self._reporting: Counter[tuple[Period, int]] = Counter()
        totals = UsageTotal.objects.filter(merchant=merchant, period__range=(first.back(NORM_MONTHS), last))
        for account, month, kind, quantity in totals.values_list("account", "period", "usage_type", "quantity"):
            self._used[account, month][kind] = quantity
            self._reporting[month, kind] += 1

        self._this_month = merchant.period_at(now)
        self._shares: dict[tuple[int, int], float] = {}
        self._latest_share: dict[int, float] = {}
        start, end = self._this_month.starts_at(merchant.zone), self._this_month.ends_at(merchant.zone)
        running = totals.filter(period=self._this_month)
        for account, kind, feed, as_of, changed_at in running.values_list(
            "account", "usage_type", "feed", "as_of", "changed_at"
        ):
            # Events are always up to date. A total speaks only for the moment that it was counted.
            counted_at = now if feed == UsageTotal.Feed.EVENTS else min(now, max(as_of or changed_at, start))
            self._shares[account, kind] = share = max((counted_at - start) / (end - start), 0.001)
            self._latest_share[kind] = max(share, self._latest_share.get(kind, 0))
        counted_early = totals.filter(period=self._this_month.back(1), first_received_at__lt=start)
        self._sends_as_it_goes = set(counted_early.values_list("account", "usage_type"))

    def used(self, account: int, month: Period) -> dict[int, int]:
        return self._used.get((account, month), {})

    def levels(self, account: int, month: Period) -> list[Level]:
        """For each type with a norm, the most used first. It reads no month after ``month``."""
        earlier = [self.used(account, month.back(back)) for back in range(NORM_MONTHS, 0, -1)]
        used, found = self.used(account, month), []
        for kind in {kind for quantities in earlier for kind in quantities}:
            since = next(index for index, quantities in enumerate(earlier) if kind in quantities)
            history = [quantities.get(kind, 0) for quantities in earlier[since:]]
            if len(history) < FEWEST_MONTHS or not (norm := median_low(history)):
                continue
            if kind in used or self._is_silent(account, month, kind):
                share = self._shares.get((account, kind), self._latest_share.get(kind, 1))
                share = share if month == self._this_month else 1
                found.append(Level(kind, self.names[kind], month, used.get(kind, 0), share, norm))
        return sorted(found, key=lambda level: (-level.norm, level.usage_type))

    def _is_silent(self, account: int, month: Period, kind: int) -> bool:
        """No total means no usage only once most accounts have one, and this one's would have come by now."""
        if month == self._this_month and (account, kind) not in self._sends_as_it_goes:
            return False
        return 2 * self._reporting[month, kind] > self._reporting[month.back(1), kind]
