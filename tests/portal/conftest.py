import re
from email import message_from_bytes, policy
from pathlib import Path

import pytest
from django.conf import settings
from django.test import Client
from django.urls import reverse

from core import clock
from core.mail.sending import send_email
from core.models import Email
from portal.models import Visit
from portal.services import self_service, sign_in
from tests.backoffice import by, make_account, operator, text_of  # noqa: F401
from tests.metering.limits.conftest import add_plans, plan


def mailed_links():
    messages = [
        message_from_bytes(path.read_bytes(), policy=policy.default) for path in Path(settings.MAIL_DIR).glob("*.eml")
    ]
    return [
        link
        for message in messages
        for link in re.findall(r"/portal/enter/\S+", message.get_body("plain").get_content())
    ]


def ask(address, page="/portal/", **extra):
    """Send the form, and do the work that follows."""
    response = Client().post(page, {"email": address}, **extra)
    for visit in Visit.objects.exclude(email=""):
        sign_in.mail_link(visit_id=visit.pk, now=clock.now())
    for email in Email.objects.filter(state="queued"):
        send_email(email_id=email.pk, now=clock.now())
    return response


def allow(merchant, *codes, may_cancel=False):
    self_service.set_options(merchant=merchant, offered=map(plan, codes), may_cancel=may_cancel, **by())


class Visitor:
    def __init__(self, account):
        self.account, self.client = account, Client()
        self.client.post(sign_in.make_link(account=account, **by())[0])

    def get(self, name, *args):
        return self.client.get(reverse(f"portal:{name}", args=[self.account.uuid, *args]))

    def post(self, name, **data):
        return self.client.post(reverse(f"portal:{name}", args=[self.account.uuid]), data)

    def reads(self, name):
        return text_of(self.get(name))


@pytest.fixture
def acme(merchant, set_time):
    set_time("2026-03-17 09:00")
    return make_account(add_plans(merchant))
