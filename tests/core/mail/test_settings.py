"""What the environment gives. Settings are only read here; no service is called."""

import json
import os
import subprocess
import sys
from pathlib import Path

import config

KEYS = {"MAILGUN_API_KEY": "key", "PAGERDUTY_ROUTING_KEY": "key", "SLACK_WEBHOOK_URL": "https://slack.example/hook"}
STRIPE = {"STRIPE_SECRET_KEY": "sk_test_" + "0" * 24}


def read(tmp_path, names=KEYS, **environment):
    script = f"import json, config.settings as s; print(json.dumps([getattr(s, n) for n in {list(names)}]))"
    base = {"PATH": os.environ["PATH"], "PYTHONPATH": str(Path(config.__file__).parent.parent), **KEYS}
    return json.loads(subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=base | environment))


def test_with_the_sandbox_only_services_on_this_machine_count(tmp_path):
    names = ("MAILGUN_API_URL", "PAGERDUTY_EVENTS_URL", "SLACK_WEBHOOK_URL")
    assert read(tmp_path) == ["", "", ""]
    assert read(tmp_path, **dict.fromkeys(names, "http://127.0.0.1.other.example/")) == ["", "", ""]
    assert read(tmp_path, **dict.fromkeys(names, "http://127.0.0.1:1/")) == ["key", "key", "http://127.0.0.1:1/"]


def test_with_stripe_they_count_except_in_a_demo_or_rehearsal(tmp_path):
    assert read(tmp_path, **STRIPE) == list(KEYS.values())
    assert read(tmp_path, **STRIPE, METERBOOK_ISOLATED="1") == ["", "", ""]


def test_the_eu_address_may_be_given_with_or_without_its_version(tmp_path):
    for url in ("https://api.eu.mailgun.net", "https://api.eu.mailgun.net/v3/"):
        assert read(tmp_path, ["MAILGUN_API_URL"], MAILGUN_API_URL=url) == ["https://api.eu.mailgun.net/v3"]
