"""Heartbeats. They are in the database, which every machine shares with or without Redis."""

import os
import socket
from datetime import datetime, timedelta

from operations.models import Beat

CLUSTER = "cluster:"
# A cluster beats every ten seconds, and may have to wait half a minute for SQLite's lock.
CLUSTER_SILENCE = timedelta(seconds=60)


def note(name: str, at: datetime) -> None:
    Beat.objects.bulk_create(
        [Beat(name=name, at=at)], update_conflicts=True, unique_fields=["name"], update_fields=["at"]
    )


def take_turn(name: str, every: timedelta, at: datetime) -> bool:
    """True for one caller in each span, however many processes ask."""
    beat, is_first = Beat.objects.get_or_create(name=name, defaults={"at": at})
    # A beat from the future was left by a machine whose clock is wrong, and must not silence the others.
    is_due = abs(at - beat.at) >= every
    return is_first or (is_due and bool(Beat.objects.filter(name=name, at=beat.at).update(at=at)))


def cluster_is_alive(at: datetime) -> None:
    note(_this_cluster(), at)


def cluster_has_stopped() -> None:
    Beat.objects.filter(name=_this_cluster()).delete()


def live_clusters(at: datetime) -> int:
    return Beat.objects.filter(name__startswith=CLUSTER, at__gt=at - CLUSTER_SILENCE).count()


def prune(at: datetime) -> None:
    Beat.objects.filter(name__startswith=CLUSTER, at__lt=at - timedelta(days=1)).delete()


def _this_cluster() -> str:
    return f"{CLUSTER}{socket.gethostname()}:{os.getpid()}"
