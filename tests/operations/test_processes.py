"""Two machines, each with its own data folder and no Redis between them, and one database."""

import json
import signal
from contextlib import closing

import pytest

from tests.operations.test_monitoring import parse
from tests.processes import Installation

TOKEN = "a-token-for-the-test"


@pytest.mark.slow
def test_machines_report_together_and_a_backup_of_them_runs(installation, tmp_path):
    shared = {"METERBOOK_METRICS_TOKEN": TOKEN, "METERBOOK_LOG_FORMAT": "json", "METERBOOK_LOG_LEVEL": "INFO"}
    installation.env.setdefault("DATABASE_URL", f"sqlite:///{installation.home}/meterbook.sqlite3")
    one = installation.serve("--no-workers", **shared)
    keys = {
        "SECRET_KEY": (installation.home / "secret_key").read_text(),
        "METERBOOK_ENCRYPTION_KEY": (installation.home / "encryption_key").read_text(),
    }
    two = installation.serve("--no-workers", METERBOOK_HOME=str(tmp_path / "other"), **shared, **keys)

    def scrape():
        return parse(two.request("GET", "/metrics", headers={"Authorization": f"Bearer {TOKEN}"}).text)

    assert two.request("GET", "/readyz").json()["workers"] == "no worker is running"
    for server in (one, two) * 10:
        assert server.request("POST", "/api/v1/usage", headers={"X-Request-ID": "from-the-proxy"}).status_code == 401
    two.wait_for(lambda: scrape().get(("api_requests_total", "POST", "api/v1/usage", "401")) == 20, "every count")
    one.stop()
    lines = [json.loads(line) for line in one.stderr.splitlines() if line.startswith("{")]
    assert sum(line.get("request_id") == "from-the-proxy" and "ms" in line for line in lines) == 10

    # The wake-up in the queue is signed with a key that these workers never had.
    assert installation.query("SELECT 1 FROM django_q_ormq")
    workers = installation.start("qcluster", SECRET_KEY="another" * 8)
    workers.wait_for(lambda: ("jobs_total", "billing.sync_merchant", "done") in scrape(), "the waiting work")
    workers.wait_for(
        lambda: installation.query("SELECT 1 FROM operations_beat WHERE name LIKE '%renew%'"), "a schedule"
    )
    assert two.request("GET", "/readyz").status_code == 200
    backup = installation.run("backup", tmp_path).stdout.strip()
    workers.popen.send_signal(signal.SIGINT)
    workers.popen.wait()
    assert (two.request("GET", "/readyz").status_code, scrape()["worker_clusters",]) == (503, 0)
    two.stop()

    with closing(Installation(tmp_path / "new")) as new:
        new.make_database(migrated=False)
        new.run("restore", backup)
        assert "Work goes on" in new.run("resume").stdout
        assert new.query("SELECT count(*) FROM operations_restore WHERE resumed_at IS NOT NULL") == [(1,)]
