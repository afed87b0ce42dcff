"""Contract terms as an operator, a file and the portal set them. What Stripe makes of them is in the stories."""

from types import SimpleNamespace

import pytest

from billing.models import Account, Coupon, Plan
from billing.selectors.accounts import last_month
from billing.services import terms
from core import imports
from core.errors import Refusal
from core.tables import Source
from tests.backoffice import Operator, by, make_account, make_plan
from tests.portal.conftest import Visitor, allow
from tests.stories.contracts import PLANS, add_plans


@pytest.fixture
def plans(operator, merchant):
    add_plans(SimpleNamespace(merchant=merchant, by=by()))
    return {plan.code: plan for plan in Plan.objects.all()}


def test_a_contract_gets_a_trial_and_an_end_which_can_be_moved(operator, plans):
    new = {"name": "Acme", "code": "acme", "contacts": "ap@acme.example", "plan": plans["quarterly"].pk}
    assert (
        "One fee pays for May 2026 to July 2026"
        in (operator.is_refused(Account, "add", trial_through="2026-04", end="2026-05", **new)["end"])
    )
    page = operator.does(Account, "add", trial_through="2026-04", end="2026-07", **new)
    assert "Trial through April 2026" in page and "Starts 1 May 2026 Ends 31 Jul 2026" in page
    account = Account.objects.get()
    assert "move the end first" in operator.is_refused(account, "trial", trial_through="2026-05")["trial_through"]
    assert "The contract has no end" in operator.does(account, "contract-end", end="")
    assert "Billing begins with June 2026" in operator.does(account, "trial", trial_through="2026-05")

    allow(account.merchant, "small", may_cancel=True)
    visitor = Visitor(account)
    assert "Your free trial lasts through May 31, 2026" in visitor.reads("overview")
    visitor.post("cancel", reason="Something else")
    assert "You have cancelled, so nothing will be billed" in visitor.reads("plan")


def test_terms_that_an_account_lacks_are_listed_together_for_those_who_may_set_them(operator, plans):
    account = make_account(plans["small"], po_number="PO-7", stripe_customer_id="cus_Acme1")
    page = operator.reads(account)
    assert "Not in use Minimum commitment Set Customer balance Grant credit Prepaid credit Record Card link" in page
    assert "PO number PO-7" in page and "Tax IDs" not in page
    page = operator.does(account, "minimum", amount="500")
    assert "Minimum commitment Change Minimum of $500.00" in page and "Not in use Customer balance" in page
    assert "Not in use" not in Operator.with_roles({account.merchant: "viewer"}).reads(account)


def test_a_prepaid_customer_upgrades_at_once_and_otherwise_waits_for_the_renewal(operator, plans):
    acme, other = make_account(plans["quarterly"]), make_account(plans["quarterly"], "other")
    assert "quarterly plus 31 May 2026 $770.00" in operator.reads(operator.opens(other, "upgrade")[0])
    assert "Upgraded to quarterly plus for $770.00" in operator.does(other, "upgrade", plan=plans["quarterly plus"].pk)
    assert "last_period" in operator.is_refused(other, "cancel", last_period="2026-03")
    assert "Billing ends with March 2026" in operator.does(other, "cancel", last_period="2026-03", early="on")

    allow(acme.merchant, "small", "quarterly plus", may_cancel=True)
    visitor = Visitor(acme)
    page = visitor.reads("plan")
    for words in ("$900.00 a quarter", "Starts on Jun 1, 2026", "Starts today. $770.00 more through May 31, 2026"):
        assert words in page
    visitor.post("plan", plan=plans["quarterly plus"].pk)
    assert [charge.amount_minor for charge in acme.charges.all()] == [770_00]
    assert "keeps its plan through May 31, 2026" in visitor.reads("cancel")


def test_a_coupon_and_its_code_are_made_given_and_withdrawn(operator, account):
    for values, field in [
        ({"percent": "101"}, "percent"),
        ({"percent": "5", "amount": "5"}, "percent"),
        ({"amount": "0.001"}, "amount"),
        ({"percent": "5", "duration": "repeating"}, "months"),
    ]:
        assert list(operator.is_refused(Coupon, "add", name="Spring", **values)) == [field]
    assert "12.5% off one invoice" in operator.does(Coupon, "add", name="Spring", percent="12.5")
    operator.does(Coupon, "add", name="Euro", amount="5", currency="EUR")
    euro, spring = Coupon.objects.all()
    assert "code" in operator.is_refused(spring, "add-code", code="no spaces")
    assert "SPRING 0 of 5 31 Mar 2026 Open" in operator.does(
        spring, "add-code", code="SPRING", max_redemptions=5, last_day="2026-03-31"
    )
    assert "is in EUR" in operator.is_refused(account, "discount", coupon=euro.pk)["coupon"]
    assert "Coupon Spring Terms 12.5% off one invoice" in operator.does(account, "discount", promotion_code="spring")
    operator.does(account, "remove-discount")
    assert (
        "has used SPRING already" in operator.is_refused(account, "discount", promotion_code="SPRING")["promotion_code"]
    )
    operator.does(spring, "withdraw")
    other = make_account(make_plan(account.merchant), "other")
    assert "withdrawn" in operator.is_refused(other, "discount", promotion_code="SPRING")["promotion_code"]
    assert "Give" not in Operator.who_may("view_account", "change_account", "view_coupon").reads(other)


def test_files_give_an_interval_and_an_end_but_revive_nobody(operator, plans, merchant):
    def run(name, text):
        imports.get(name).run(Source("file.csv", text.encode()), merchant=merchant, **by())

    for bad, cause in [("calls,per_unit,,1,1,,Calls,year", "only a fee"), (",fee,,,,5,Support,quarter", "not both")]:
        with pytest.raises(Refusal, match=cause):
            run("plans", f"{PLANS}annual,USD,{bad}\n")
    row = "account_id,name,email,plan,start,end\nacme,Acme,ap@acme.example,small,2026-03,{}\n"
    run("accounts", row.format("2026-04"))
    assert "1 contract ends within two months" in operator.reads("/admin/")
    run("accounts", row.format("2026-12"))
    account = Account.objects.get()
    assert last_month(account) == "2026-12"
    terms.cancel(account_id=account.pk, **by())
    run("accounts", row.format("2026-12"))
    assert last_month(account) == "2026-03"
