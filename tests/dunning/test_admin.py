from datetime import timedelta

import pytest
from django.db import transaction

from core import clock, mail
from core.mail import tracking
from dunning import checks
from dunning.models import BounceTask, Case, Policy
from dunning.selectors.outlook import Outlook
from dunning.services import cases, policies
from invoices.models import Dispute, Payment
from tests.backoffice import Operator, action_url, by, make_account, make_invoice, text_of


def overdue(account, number, minor=240_00, days=3, **values):
    due_at = clock.now() - timedelta(days=days)
    issued_at = due_at - timedelta(days=30)
    invoice = make_invoice(account, number, amount_remaining_minor=minor, due_at=due_at, issued_at=issued_at, **values)
    with transaction.atomic():
        cases.update(Outlook(invoice, clock.now()))
    return Case.objects.get(invoice=invoice)


def write_step(operator, merchant, query, **values):
    url = f"{action_url(merchant, 'reminder-step')}?{query}"
    form = operator.client.get(url).context["form"]
    return operator.client.post(url, {field.name: field.value() or "" for field in form} | values, follow=True)


def test_the_worklist_is_by_amount_and_age_within_each_currency(operator, account):
    overdue(account, "SMALL", 10_00, days=20)
    overdue(account, "YEN", 50_000, currency="JPY")
    overdue(account, "NEWER", 400_00)
    overdue(account, "OLDER", 400_00, days=9)
    page = operator.reads(Case, show="open")
    assert sorted(["SMALL", "YEN", "NEWER", "OLDER"], key=page.index) == ["YEN", "OLDER", "NEWER", "SMALL"]
    assert "in JPY ¥50,000" in page and "in USD $810.00" in page
    queries = operator.queries_for(Case)
    overdue(account, "MORE")
    assert operator.queries_for(Case) == queries
    page = operator.reads(Case, o="2")
    assert page.index("SMALL") < page.index("OLDER") < page.index("NEWER")


def test_an_operator_pauses_promises_resumes_and_notes(operator, account):
    invoice = make_invoice(account)
    assert "Pause reminders" in operator.reads(invoice)
    assert "Wait for someone to resume it" in operator.does(invoice, "pause-reminders", reason="Queried")
    case = Case.objects.get()
    assert "between today" in operator.is_refused(case, "promise", pay_by="2026-03-16")["pay_by"]
    assert "Promised by 20 Mar 2026" in operator.does(case, "promise", pay_by="2026-03-20")
    operator.does(case, "resume")
    assert "nothing to resume" in operator.is_refused(case, "resume")["__all__"]
    assert "Note: <b>Rang</b> 17 Mar 2026, 09:00 UTC · ada" in operator.does(case, "note", text="<b>Rang</b>")
    assert "Being collected" in operator.reads(account)
    reader = Operator.who_may("view_case", "view_invoice", "change_invoice")
    assert reader.client.get(action_url(invoice, "pause-reminders")).status_code == 403


def test_a_disputed_part_payment_holds_the_last_step_and_its_escalation(operator, account):
    policies.update_policy(merchant_id=account.merchant_id, writer="branded", **by())
    now = clock.now()
    issued = dict.fromkeys(["issued_at", "recorded_at"], now - timedelta(days=60))
    invoice = make_invoice(account, due_at=now - timedelta(days=30), **issued)
    assert (Outlook(invoice, now).step_due.days, Outlook(invoice, now).should_escalate) == (30, True)

    common = {
        "merchant": account.merchant,
        "account": account,
        "invoice": invoice,
        "amount_minor": 5,
        "currency": "USD",
    }
    payment = Payment.objects.create(status="succeeded", attempted_at=now, recorded_at=now, **common)
    Dispute.objects.create(payment=payment, status="needs_response", opened_at=now, posted="2026-03", **common)
    assert (Outlook(invoice, now).step_due, Outlook(invoice, now).should_escalate) == (None, False)
    assert "Wait for the dispute" in operator.reads(invoice)


def test_a_step_is_previewed_and_then_saved(operator, merchant):
    words = {"subject": "{amount} <please>", "body": "{{ 7 }}"}
    assert "no placeholder" in str(write_step(operator, merchant, "key=late", **words).context["form"].errors)
    words["body"] = "<i>{due_status}</i>"
    preview = write_step(operator, merchant, "key=late", preview="", **words)
    assert "Preview: $750.00 <please>" in text_of(preview)
    assert "&amp;lt;i&amp;gt;5 days overdue" in preview.content.decode()
    assert Policy.objects.count() == 0
    assert "5 days after the due date {amount} <please>" in text_of(write_step(operator, merchant, "key=late", **words))


@pytest.mark.parametrize(
    "query, values, cause",
    [
        ("key=late", {"days": 15}, "Another step is on that day"),
        ("key=late", {"days": 10**12}, "from -365 to 365"),
        ("key=late", {"body": "Pay {amount"}, "no partner"),
        ("key=late", {"subject": "{amount.__class__}"}, "no placeholder"),
        ("kind=failed_payment&key=failed", {"days": -1}, "from 0 to 365"),
    ],
)
def test_a_bad_step_is_refused(operator, merchant, query, values, cause):
    assert cause in text_of(write_step(operator, merchant, query, **values))
    assert Policy.objects.count() == 0


def test_doctor_and_the_page_warn_of_both_and_of_nobody(operator, merchant, account):
    def reminders():
        finding = next(checks.check_switches())
        assert finding.text in operator.reads(Policy)
        return finding.level, finding.text.removeprefix("Stripe's reminders for unpaid invoices ")

    assert reminders() == ("ok", "must be on, or 1 account would hear from nobody.")
    operator.does(merchant, "reminder-policy", writer="branded", stripe_reminders="on")
    assert reminders() == ("warn", "are recorded as on, so 1 account would hear from both Stripe and us.")
    policies.update_policy(merchant_id=merchant.pk, stripe_reminders="off", **by())
    assert reminders()[0] == "ok"
    other = make_account(account.assignments.get().plan, "other")
    operator.does(other, "edit", reminders="stripe")
    assert reminders() == (
        "warn",
        "have one switch for all customers. They are off, so 1 account would hear from nobody.",
    )


def test_an_operator_sees_a_bounce_and_closes_it(operator, account):
    now = clock.now()
    email = mail.queue(
        about=make_invoice(account), key="1", kind="note", to=account.emails, subject="A", text="", now=now
    )
    tracking.record(message_id=email.message_id, address="", event="bounced", detail="550", at=now, token="1", now=now)
    home = operator.reads("/admin/")
    assert [words in home for words in ("address has bounced", "email bounced", "alert is open")] == [
        True,
        False,
        False,
    ]
    assert "Mail to ap@acme.example bounced" in operator.reads(account)
    assert "Mailbox mended ada" in operator.does(BounceTask.objects.get(), "close", reason="Mailbox mended")
    assert "address has bounced" not in operator.reads("/admin/")
