"""An account that leaves a legacy biller and is given back to it, and that biller, which bills in arrears."""

import random
from contextlib import suppress

from core.errors import Refusal
from core.models import Merchant
from cutover.models import Cohort
from cutover.services import cohorts, gate, moves
from invoices.archive.export import export
from tests.cutover.files import account, load
from tests.faults.company import send_totals
from tests.faults.oracle import Book, Plan, Rate, Tier, month_after
from tests.faults.world import DAY, HOUR, MINUTE

CODE = "2001"
PLAN = Plan("classic", "USD", 129_00, {"ST": Rate("volume", 1, [Tier(999_999, "0.041"), Tier(None, "0.033")])})
TABLES = {"fees": [f"{CODE},Classic,Platform,129"], "tiers": [f"{CODE},ST,1000000,0.00041", f"{CODE},ST,,0.00033"]}
MARK = {"biller": "legacy"}


class Migration:
    def __init__(self, company):
        self.company, self.world = company, company.world
        self.dice = random.Random(f"legacy {company.seed}")
        first = company.months[0]
        self.book = Book(CODE, plans=[(first, PLAN)], billers=[(first, "legacy")])
        company.books.append(self.book)
        self.customer_id = ""
        self.moves = []

    def life(self):
        world, company, dice, months = self.world, self.company, self.dice, self.company.months
        if dice.random() < 0.5:  # the legacy biller uses the same Stripe account
            self.customer_id = world.stripe.customers.create({"metadata": {"account_id": CODE}}).id
        row = account(CODE, "A", self.customer_id, start=months[0])
        yield from world.request("import legacy tables", lambda: load(accounts=[row], **TABLES))
        self.cohort = {"cohort_id": Cohort.objects.get().pk, **world.by}
        cohorts.start_dual_run(now=world.now, **self.cohort)
        gate.confirm_dashboard(merchant=Merchant.default(), now=world.now, **world.by)
        world.add(self._run_the_legacy_biller())

        yield company.start_of(months[1]) + dice.uniform(7, 12) * DAY
        while not (yield from self._go_live()):
            yield 5 * DAY
            if world.now > company.ends:
                return
        live = [month for month in months if month >= self.book.billers[-1][0]] or months[-1:]
        yield company.moment_in(dice.choice(live[:3]), dice)
        reason = "A customer asked"
        yield from self._move(
            "legacy", "roll back", lambda: moves.roll_back(reason=reason, now=world.now, **self.cohort)
        )

    def _go_live(self):
        """The first try sends the webhook that the gate waits for, and any call that fails shuts it."""
        world = self.world
        while world.down["workers"]:
            yield DAY
        export(merchant=Merchant.default(), now=world.now)
        for _ in range(12):
            with suppress(Refusal):
                yield from self._move("meterbook", "go live", lambda: moves.go_live(now=world.now, **self.cohort))
                return True
            yield 5 * MINUTE
        return False

    def _move(self, biller, name, move):
        """An operator whose page never came back looks at the cohort before pressing the button again."""

        def once():
            if (Cohort.objects.get().state == Cohort.State.MIGRATED) != (biller == "meterbook"):
                self.pressed_at = self.world.now
                move()

        yield from self.world.request(name, once)
        self.book.billers.append((month_after(self.company.month_at(self.pressed_at)), biller))
        self.moves.append(name)
        self.world.note(f"{name} from {self.book.billers[-1][0]}")

    def _run_the_legacy_biller(self):
        """The customer stays with it for two months after the rollback."""
        month, last = self.company.months[0], self.company.months[-1]
        while month <= last or self.book.biller(month) == "meterbook":
            self.company.goes_on_through(month)
            yield from self._bill(month)
            month = month_after(month)
            if "roll back" in self.moves:
                last = min(last, month_after(self.book.billers[-1][0]))
        self.book.billers.append((month, None))

    def _bill(self, month):
        world, book = self.world, self.book
        yield self.company.start_of(month_after(month)) + self.dice.uniform(1, 30) * HOUR
        yield from send_totals(world, book, month, {"ST": self.dice.randrange(200_000, 2_000_000)}, world.now)
        reply = yield from world.api("ask who bills", f"accounts/{CODE}/biller", {"period": month}, method="GET")
        if reply["biller"] != "legacy":
            return
        total = book.billed_by_legacy[month] = int(book.price(month))
        stripe_id = self._issue_in_stripe(total) if self.customer_id else ""
        day = world.now.astimezone(self.company.zone).date()
        row = f"{month},{CODE},L-{month},{month},{day},{total // 100}.{total % 100:02},paid,{stripe_id}"
        yield self.dice.random() * HOUR
        yield from world.request("import legacy tables", lambda: load(invoices=[row]))

    def _issue_in_stripe(self, total):
        api, whose = self.world.stripe, {"customer": self.customer_id, "currency": "usd"}
        invoice = api.invoices.create(
            {**whose, "metadata": MARK, "collection_method": "send_invoice", "days_until_due": 30}
        )
        api.invoice_items.create({**whose, "invoice": invoice.id, "amount": total, "description": "Platform"})
        api.invoices.finalize_invoice(invoice.id)
        api.invoices.pay(invoice.id, {"paid_out_of_band": True})
        return invoice.id
