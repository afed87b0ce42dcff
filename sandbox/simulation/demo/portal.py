"""The company lets its customers choose among three plans in the portal, and cancel."""

from billing.models import Plan
from core.models import Merchant
from portal.services.self_service import set_options
from sandbox.simulation.demo.script import Script


def add_scenes(script: Script) -> None:
    script.at(script.day(1, 8), _open_self_service)


def _open_self_service(script: Script) -> None:
    offered = Plan.objects.filter(code__in=["Pay as you go", "Publisher", "Platform"])
    set_options(merchant=Merchant.default(), offered=offered, may_cancel=True, **script.by)
