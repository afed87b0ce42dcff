"""On PostgreSQL, two writers that take an account and a row of its work in opposite orders deadlock."""

from django.db import connection

from billing.services import terms
from billing.stripe import drafts
from invoices.services import copies


def test_news_from_stripe_locks_the_account_before_it_asks_for_work(story, monkeypatch):
    story.down_until("2026-01-31 20:00")
    account = story.account(plan="flat")
    outside, lock_account = len(connection.atomic_blocks), terms.lock_account
    taken = []

    def note_work(execute, sql, *others):
        if len(connection.atomic_blocks) == outside:
            taken.clear()
        elif "INSERT INTO core_work" in sql:
            taken.append("work")
        return execute(sql, *others)

    def lock(account_id):
        first_locks.append([*taken, "account"][0])
        taken.append("account")
        return lock_account(account_id)

    first_locks = []
    for module in (terms, drafts, copies):
        monkeypatch.setattr(module, "lock_account", lock, raising=False)
    with connection.execute_wrapper(note_work):
        story.down_until("2026-02-01 00:01")
        story.settle()
        story.down_until("2026-03-04 01:00")
        story.stripe.subscriptions.update(account.subscriptions.get().stripe_id, {"cancel_at_period_end": True})
        story.down_until("2026-03-04 01:01")
        story.settle()

    assert set(first_locks) == {"account"}
