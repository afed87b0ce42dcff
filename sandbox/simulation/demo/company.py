"""Who is in the demo. Every name is made up."""

import io
import random
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from PIL import Image, ImageDraw

from core.periods import Period

PLANS_FILE = Path(__file__).with_name("plans.csv")
BRAND = "#0F5C8C"

MERCHANT: dict[str, Any] = {
    "name": "Lanternfish Ad Server",
    "address": "400 Harbor Way, Suite 12\nPortland, OR 97209\nUnited States",
    "brand_colour": BRAND,
    "sender_email": "billing@lanternfish.example",
    "bcc_email": "crm@lanternfish.example",
    "remittance": "Example Savings Bank\nRouting 000000000 · Account 0012345678\nCheques to the address above",
    "invoice_footer": "Thank you for serving your ads with Lanternfish.",
}


@dataclass(frozen=True)
class Customer:
    code: str
    name: str
    city: str
    plan: str
    monthly: dict[str, int] = field(default_factory=dict)  # usual usage, in thousands
    joins: int = 0  # months after the demo's first
    automatic: bool = False
    has_card: bool = True
    pays_after_days: int | None = 12
    growth: float = 1.03
    has_jobs: bool = False

    @property
    def contacts(self) -> list[str]:
        domain = f"customer{self.code}.example"
        return [f"ap@{domain}", f"finance@{domain}"] if self.has_jobs else [f"ap@{domain}"]

    @property
    def address(self) -> str:
        return f"{int(self.code) % 97 + 3} Market Street\n{self.city}"

    def usage(self, month_number: int, period: Period) -> dict[str, int]:
        dice = random.Random(f"{self.code} {period}")
        scale = 1000 * self.growth ** (month_number - self.joins)
        return {code: round(usual * scale * dice.uniform(0.88, 1.12)) for code, usual in self.monthly.items()}


CUSTOMERS = [
    Customer(
        "1001",
        "Harbor Light Media",
        "Seattle, WA",
        "Publisher",
        {"ST": 5400, "RM": 1400, "CV": 620},
        has_jobs=True,
        pays_after_days=21,
    ),
    Customer("1002", "Dvořák & Synové s.r.o.", "Brno, Czechia", "Platform", pays_after_days=9, joins=4),
    Customer("1003", "Müller Verlag GmbH", "Köln, Germany", "Europe blocks", {"ST": 1650}, automatic=True, joins=2),
    Customer(
        "1004",
        "O'Neill, Park & Daughters",
        "Boston, MA",
        "Publisher",
        {"ST": 930, "RM": 310},
        has_jobs=True,
        pays_after_days=38,
        joins=3,
    ),
    Customer("1005", "株式会社みなと広告", "東京都港区, Japan", "Tokyo", {"ST": 760}, pays_after_days=26, joins=3),
    Customer(
        "1006",
        "Prairie Sports Network",
        "Omaha, NE",
        "Publisher",
        {"ST": 2900, "CV": 1250},
        automatic=True,
        growth=1.08,
    ),
    Customer(
        "1007",
        "Tidewater Gazette",
        "Norfolk, VA",
        "Publisher",
        {"ST": 1400, "RM": 90},
        growth=0.72,
        pays_after_days=None,
    ),
    Customer("1008", "Łódź Outdoor Sp. z o.o.", "Łódź, Poland", "Platform", joins=1, pays_after_days=16),
    Customer(
        "1010", "Juniper Recipes", "Santa Fe, NM", "Pay as you go", {"ST": 1900}, automatic=True, growth=1.15, joins=1
    ),
    Customer("1011", "Copper Kettle Podcasts", "Butte, MT", "Starter", automatic=True, joins=2),
    Customer("1012", "Αιγαίο Ειδήσεις", "Σύρος, Greece", "Europe blocks", {"ST": 540}, joins=4, pays_after_days=33),
    Customer(
        "1013",
        "Northfield Classifieds",
        "Duluth, MN",
        "Starter",
        joins=3,
        automatic=True,
        has_card=False,
        pays_after_days=4,
    ),
    Customer("1014", "Bluebird Weather", "Boulder, CO", "Pay as you go", {"ST": 4200}, joins=2, automatic=True),
    Customer(
        "1015", "Granite State Motors Daily", "Concord, NH", "Publisher", {"ST": 780, "CV": 140}, joins=3, has_jobs=True
    ),
    Customer("1016", "Север Медиа ЕООД", "Варна, Bulgaria", "Platform", joins=3, automatic=True),
    Customer("1017", "Lowcountry Living", "Charleston, SC", "Starter", joins=4, pays_after_days=45),
    Customer(
        "1018", "Meridian Travel Guides", "Miami, FL", "Publisher", {"ST": 3300, "RM": 720}, joins=4, automatic=True
    ),
    Customer("1019", "Old Mill Radio", "Rochester, NY", "Pay as you go", {"ST": 310}, joins=4),
    Customer(
        "1020",
        "Saltmarsh Games",
        "Austin, TX",
        "Publisher",
        {"RM": 2100, "CV": 880},
        joins=3,
        pays_after_days=18,
        growth=1.12,
    ),
    Customer("1022", "Fern & Field Magazine", "Eugene, OR", "Starter", joins=4, automatic=True),
    Customer("1024", "Lakeshore Parents", "Chicago, IL", "Publisher", {"ST": 1100, "RM": 60}, joins=5),
]

JOBS = ["Campaign set-up", "Creative build", "Trafficking, per flight", "Custom report", "Tag migration"]


def logo() -> bytes:
    """A lantern's rings."""
    image = Image.new("RGBA", (960, 960))
    draw = ImageDraw.Draw(image)
    draw.rounded_rectangle((0, 0, 959, 959), radius=220, fill=BRAND)
    draw.ellipse((190, 190, 770, 770), outline="#7FB6D6", width=44)
    draw.ellipse((335, 335, 625, 625), fill="#FFD166")
    file = io.BytesIO()
    image.resize((192, 192), Image.Resampling.LANCZOS).save(file, "PNG")
    return file.getvalue()
