import pytest

from core.models import Email
from dunning.services import policies
from tests.backoffice import account, operator, plan  # noqa: F401


@pytest.fixture
def invoice(story):
    """A flat fee of $499.00, issued on 17 January and due on 16 February, to a customer that we write to."""
    policies.update_policy(merchant_id=story.merchant.pk, writer="branded", **story.by)
    customer = story.account(plan="flat")
    story.until("2026-01-17 12:00")
    return story.invoices(customer)[0]


def written(invoice, state="sent"):
    """The day and hour of each reminder or failed-payment email."""
    emails = Email.objects.filter(about_id=invoice.pk, kind__in=["reminder", "failed_payment"], state=state)
    return [f"{email.sent_at or email.queued_at:%m-%d %H:%M}" for email in emails.order_by("pk")]
