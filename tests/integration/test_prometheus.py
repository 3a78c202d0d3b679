import json
import subprocess
from urllib.parse import urlencode

import pytest
import yaml

from halfcent.local.broker import free_port
from tests.support.app import ROOT, http
from tests.support.samples import half_cent_series
from tests.support.waiting import wait_until

DEPLOY = ROOT / "deploy"


@pytest.fixture
def scrape(prometheus, tmp_path):
    """Starts Prometheus with the shipped rules, and gives a function to query it."""
    processes, port = [], free_port()

    def query(expression):
        status, text = http(
            f"http://127.0.0.1:{port}/api/v1/query?{urlencode({'query': expression})}"
        )
        assert status in (None, 200, 503), text
        return (
            [float(r["value"][1]) for r in json.loads(text)["data"]["result"]]
            if status == 200
            else []
        )

    def start(workers):
        config = yaml.safe_load((DEPLOY / "prometheus" / "prometheus.yml").read_text())
        config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
        targets = [f"127.0.0.1:{worker.port}" for worker in workers]
        config["scrape_configs"][0]["static_configs"] = [{"targets": targets}]
        (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(config))
        flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=series"]
        command = [prometheus, *flags, f"--web.listen-address=127.0.0.1:{port}"]
        processes.append(subprocess.Popen(command, stderr=subprocess.DEVNULL))
        return query

    yield start
    for process in processes:
        process.kill()
        process.wait()


def test_promtool_accepts_the_config_and_each_alert_fires_when_it_should(promtool):
    folder = DEPLOY / "prometheus"
    for arguments in (["check", "config", "prometheus.yml"], ["test", "rules", "rules.test.yml"]):
        done = subprocess.run([promtool, *arguments], cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr


def test_sums_over_workers_are_the_apps_totals_and_every_grafana_query_has_data(
    app, scrape, promtool
):
    app.configure('drift_budgets = { USD = "5.00" }\n[input]\ncharged = "paid"')
    workers = [app.start(), app.start()]
    query = scrape(workers)
    wait_until(lambda: [w.owned_partitions() for w in workers] == [2, 2], "partitions to be shared")
    app.produce([*half_cent_series(paid="0.05"), b"broken"])
    workers[0].accounted_for(10_001)
    report = app.json("drift")
    wanted = {
        "sum(halfcent_settled_total)": report["counts"]["settled"],
        "sum(halfcent_rejected_total)": report["counts"]["rejected"],
        'sum(halfcent_drift{scope="applied"})': float(report["applied"][0]["drift"]),
        'sum(halfcent_policy_checked_total{scope="applied"})': 10_000,
        'sum(halfcent_policy_matched_total{scope="applied"})': 1,
        'sum(halfcent_deviation{scope="applied"})': 49_995_000,
        "sum(halfcent_drift_budget_exceeded)": 1,
        "count(halfcent_lag_offsets)": 4,
    }

    def sums_are_right():
        return all(query(sum_) == pytest.approx([value]) for sum_, value in wanted.items())

    wait_until(sums_are_right, "the sums over two workers")
    metrics = workers[0].get("/metrics")[1]
    subprocess.run([promtool, "check", "metrics"], input=metrics, text=True, check=True)
    dashboard = json.loads((DEPLOY / "grafana" / "dashboards" / "halfcent.json").read_text())
    for panel in dashboard["panels"]:
        for target in panel["targets"]:
            expression = target["expr"].replace("$currency", "USD")
            wait_until(lambda expression=expression: query(expression), expression)

    workers[1].stop()
    wait_until(lambda: query("sum(up)") == [1] and sums_are_right(), "the sums after a rebalance")
