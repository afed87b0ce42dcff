from billing.services.plans import specs_of
from billing.services.terms import give_own_plan
from metering.models import NearLimitTotal
from tests.backoffice import Operator, action_url, by, make_account
from tests.metering.ledger import report
from tests.metering.limits.conftest import plan


def test_an_operator_edits_allowances_and_overrides(operator, app, acme):
    page = operator.does(plan("Free"), "grant", feature="Render", limit=8, overage="hard")
    assert "8 a month, then refused Using it all costs $6.00" in page
    assert "no usage type 'sso'" in operator.is_refused(plan("Free"), "grant", feature="sso", limit=1)["limit"]
    operator.does(acme, "grant", feature="sso")
    assert (app.check().json()["limit"], app.verdict("sso")) == (8, (True, "granted"))
    operator.does(acme, "remove-grant", feature="sso")
    assert app.verdict("sso") == (False, "not_in_plan")
    assert "no allowance whose overage" in operator.is_refused(acme, "agree-overage", agreed_by="Bo")["__all__"]
    assert "Grace when past due 3 days" in operator.does(acme.merchant, "grace", grace_days=3)


def test_an_operator_records_and_withdraws_an_agreement(operator, app, acme):
    assert "render: $2.00 each" in operator.does(acme, "agree-overage", agreed_by="Bo <b>Lee</b>")
    assert app.agree("somebody else").json()["agreed_by"] == "Bo <b>Lee</b>"
    assert "no customer in Stripe yet" in operator.is_refused(acme, "checkout-link")["__all__"]
    assert "Agreed Not yet" in operator.does(acme, "withdraw-overage")
    assert Operator.who_may("view_account").client.get(action_url(acme, "agree-overage")).status_code == 403


def test_operators_see_who_is_near_a_limit(operator, acme, now):
    for code, used in [("under", 89), ("edge", 90), ("over", 130)]:
        report(make_account(plan("Pro"), code, f"{code} Ltd"), "2026-03", "render", used, now)
    report(acme, "2026-02", "render", 5, now)
    page = operator.reads(NearLimitTotal)
    assert "edge Ltd render 90 100 90%" in page and "over Ltd render 130 100 130%" in page
    assert "under Ltd" not in page and "Acme" not in page
    assert "allowances are 90% used or more" in operator.reads("/admin/")


def test_prices_of_its_own_leave_an_account_its_features_and_limits(app, set_time):
    account = make_account(plan("Pro"), "big")
    give_own_plan(account_id=account.pk, prices=specs_of(plan("Pro").versions.get()), **by())
    set_time("2026-04-02")
    assert (app.verdict("sso", "big"), app.check(account="big").json()["limit"]) == ((True, "granted"), 100)
