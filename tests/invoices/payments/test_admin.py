import pytest
from django.contrib.auth.models import User

from core.admin import ui
from core.models import AuditEntry
from invoices.models import BalanceEntry, CreditNote, Dispute, Payment, Refund
from tests.backoffice import Operator, action_url, text_of


@pytest.fixture
def ada(db):
    return Operator(User.objects.create_superuser("ada"))


def test_an_operator_collects_credits_and_refunds_and_a_double_click_does_it_once(story, desk, ada):
    invoice = desk.invoice()
    account = invoice.account
    assert "Waiting for payment, due 16 Feb 2026 $100.00" in ada.reads(account)
    assert ada.is_refused(invoice, "payment", amount="100.01", reason="Bank") == {
        "amount": "$100.01 is more than the $100.00 that is left to pay."
    }
    assert set(ada.is_refused(invoice, "payment", amount="1.005", reason="Bank")) == {"amount"}
    assert set(ada.is_refused(invoice, "payment", amount="1")) == {"reason"}

    def twice(target, action, **values):
        url, form = ada.opens(target, action)
        ada.client.post(url, form | values | {"reason": f"<b>{action}</b>"})
        assert "had been sent already" in text_of(ada.client.post(url, form | values, follow=True))
        desk.wait()

    twice(invoice, "payment", amount="30", method="cheque", reference="1042")
    twice(invoice, "credit", amount="20", line_id=invoice.lines.get().pk)
    twice(invoice, "write-off")
    story.customers.pay(invoice)
    desk.wait()
    twice(invoice.payments.get(method="card"), "refund", amount="5")
    twice(account, "grant-credit", amount="12.50", kind="promotional")

    page = ada.reads(invoice)
    assert "Card Visa 4242 Succeeded $5.00 refunded $50.00 $1.75 $48.25" in page
    assert "Cheque 1042 Succeeded $30.00" in page and "<b>credit</b> Issued $20.00" in page
    assert "Write-off taken back 17 Jan 2026 $50.00 Owed $0.00" in page
    assert "$12.50 credit comes off the next invoice." in ada.reads(account)
    assert AuditEntry.objects.filter(actor="ada", summary__contains="<b>").count() == 5
    assert ada.client.get(ui.url_of_view(CreditNote.objects.get(), "pdf")).content.startswith(b"%PDF")

    story.sandbox.dashboard.open_dispute(invoice.payments.get(method="card").stripe_id)
    desk.wait()
    assert "Respond in Stripe's Dashboard by 31 Jan 2026, 23:59 UTC" in ada.reads(invoice)
    assert "1 dispute needs a response" in ada.reads("/admin/")
    for model in (Payment, Refund, Dispute, CreditNote, BalanceEntry):
        assert "Customer 1001" in ada.reads(model, account=account.pk)
        assert all(str(row) in ada.reads(row) for row in model.objects.all())


def test_each_action_has_a_permission_of_its_own(story, desk):
    invoice = desk.invoice()
    payment = desk.pay(invoice, 1_00)
    needs = {
        "add_payment": (invoice, "payment"),
        "add_creditnote": (invoice, "credit"),
        "void_invoice": (invoice, "void"),
        "write_off_invoice": (invoice, "write-off"),
        "add_refund": (payment, "refund"),
        "add_balanceentry": (invoice.account, "grant-credit"),
    }
    for permission in needs:
        clerk = Operator.who_may("change_invoice", "view_payment", "change_account", permission)
        allowed = [name for name, place in needs.items() if clerk.client.get(action_url(*place)).status_code == 200]
        assert allowed == [permission]


def test_a_void_that_stripe_refuses_shows_its_cause(story, desk, ada):
    invoice = desk.invoice()
    assert "is being sent to Stripe" in ada.does(invoice, "void", reason="Sent in error")
    story.customers.pay(invoice)
    desk.wait()
    assert "Stripe refused: You can only void open or uncollectible invoices" in ada.reads(invoice)
