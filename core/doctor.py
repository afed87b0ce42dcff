"""The checks that ``meterbook doctor`` runs. An app adds its own in a module that its ``ready()`` imports::

    @doctor.check("Stripe")
    def check_stripe() -> Iterator[doctor.Finding]:
        yield doctor.ok("Connected to acct_123 in test mode.")
        yield doctor.warn("No webhook endpoint is registered.", "Run `meterbook sync_stripe`.")

A check that raises has failed, with the error as its cause. Checks are skipped while the database is not ready, unless
they say ``needs_database=False``.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

from core.errors import Refusal


@dataclass(frozen=True)
class Finding:
    level: Literal["ok", "warn", "fail"]
    text: str
    advice: str = ""


def ok(text: str) -> Finding:
    return Finding("ok", text)


def warn(text: str, advice: str = "") -> Finding:
    return Finding("warn", text, advice)


def fail(text: str, advice: str = "") -> Finding:
    return Finding("fail", text, advice)


Examine = Callable[[], Iterable[Finding]]


@dataclass(frozen=True)
class Check:
    subject: str
    examine: Examine
    needs_database: bool = True

    def findings(self) -> Iterator[Finding]:
        try:
            yield from self.examine()
        except Refusal as refusal:
            yield fail(str(refusal))
        except Exception as error:
            yield fail(f"{type(error).__name__}: {error}")


CHECKS: list[Check] = []


def check(subject: str, *, needs_database: bool = True) -> Callable[[Examine], Examine]:
    """Register a check. Several may share a subject."""

    def register(examine: Examine) -> Examine:
        CHECKS.append(Check(subject, examine, needs_database))
        return examine

    return register
