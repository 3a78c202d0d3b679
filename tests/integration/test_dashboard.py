import base64
import json
import subprocess

from kafka import TopicPartition
from playwright.sync_api import expect

from tests.support.app import HALFCENT
from tests.support.browser import open_page
from tests.support.samples import half_cent_series, transaction
from tests.support.waiting import wait_until
from tests.web.test_openapi import check_json


def test_the_page_goes_from_empty_to_over_budget_without_a_reload(app, browser):
    app.configure('drift_budgets = { USD = "5.00" }\nlog_format = "json"')
    worker = app.start().ready()
    page, errors = open_page(browser, worker, viewport={"width": 360, "height": 700})
    expect(page.locator("#empty")).to_contain_text(f"halfcent publish - --broker {app.broker}")

    markup = "<img src=x onerror=alert(1)>"
    huge = transaction("huge", "123456789012345678901234567.895", "EUR")
    app.produce([*half_cent_series(), huge, transaction(amount=markup), transaction("s1", "1.045")])
    expect(page.locator("#drift")).to_have_text("+50.00")
    expect(page.locator("#meaning")).to_contain_text("50.00 USD more than")
    row = page.locator("#compared tr", has_text="half_even").locator("td")
    figures = ["\u221250.00", "\u2212100.00", "49,995,400.00", "49,995,450.00"]
    expect(row).to_have_text([*figures, "10,000", "10,000", "0", "10,000"])
    expect(page.locator("#legend li")).to_have_text(["Applied", "half_away_from_zero", "half_even"])
    expect(page.locator("#alerts")).to_contain_text("Over budget: half_away_from_zero")
    expect(page.locator("#latest")).to_contain_text(markup)
    expect(page.locator("#duplicates")).to_have_text("1")
    expect(page.locator("#lag")).to_have_text("0")

    page.focus("#currency")
    page.keyboard.press("ArrowUp")
    expect(page.locator("#applied")).to_contain_text("123,456,789,012,345,678,901,234,567.895")
    assert page.evaluate("() => document.documentElement.scrollWidth") <= 360
    assert errors == []

    assert worker.report()["budgets"][0]["exceeded"]
    assert 'exceeded{currency="USD",policy="half_away_from_zero"} 1.0' in worker.get("/metrics")[1]
    messages = [json.loads(line)["message"] for line in worker.log.splitlines()]
    assert sum("budget passed" in message for message in messages) == 1
    worker.stop()
    expect(page.locator("#alerts")).to_contain_text("connection to the worker is lost")

    worker = app.start().ready()
    chart = json.loads(worker.get("/api/history?currency=USD")[1])
    assert [chart["lines"][0]["drift"][n] for n in (0, -1)] == ["0.000", "50.000"]
    assert worker.get("/api/daily.csv?currency=USD")[1].count("half_away_from_zero") >= 1


def test_a_shadow_run_shows_each_policys_matches_wide_and_narrow(app, browser, tmp_path):
    app.configure('compare = ["ceiling", "floor", "half_even"]\n[input]\ncharged = "paid"')
    worker = app.start().ready()
    app.produce(
        [
            *(transaction(n, "1.111", paid="1.11") for n in range(2998)),
            transaction("up", "1.119", paid="1.12"),
            transaction("tie", "3.545", paid="3.54"),
            transaction("unchecked"),
            transaction("euro", currency="EUR"),
        ]
    )
    worker.accounted_for(3002)
    for width in (1280, 360):
        page, errors = open_page(browser, worker, viewport={"width": width, "height": 900})
        expect(page.locator("#shadow-meaning")).to_have_text(
            "half_even fits: it matches all 3,000 charged amounts, and no other compared policy "
            "does. As configured, halfcent matches 2,999 of 3,000."
        )
        applied, compared = page.locator("#shadow-applied"), page.locator("#shadow-compared")
        expect(applied.locator("td")).to_have_text(["99.9%", "3,000", "2,999", "1", "+0.01 USD"])
        expect(compared.locator("[scope=row]")).to_contain_text(["half_even", "floor", "ceiling"])
        shares = compared.locator("[data-label='Share that matches']")
        expect(shares).to_have_text(["100%", "99.9%", "0%"])
        deviations = compared.locator("[data-label=Deviation]")
        expect(deviations).to_have_text(["0.00 USD", "\u22120.01 USD", "+29.99 USD"])
        page.screenshot(path=tmp_path / f"shadow-{width}.png", full_page=True)
        table = page.locator("#shadow .scroll")
        assert table.evaluate("(table) => table.scrollWidth <= table.clientWidth")
        assert page.evaluate("() => document.documentElement.scrollWidth") <= width
        page.select_option("#currency", "EUR")
        expect(deviations).to_have_text(["\u2013"] * 3)
        assert errors == []


def test_a_period_its_breakdown_and_a_search_wide_and_narrow(app, browser, tmp_path):
    config = 'time_zone = "Asia/Tokyo"\n[input]\ntime = "time"'
    app.configure(f'archive_url = "sqlite:///{tmp_path / "archive.db"}"\n{config}')
    worker, markup, huge = app.start().ready(), "<img src=x onerror=alert(1)>", "9" * 25
    app.produce(
        [
            transaction(markup, "3.545", time="2024-01-31T15:00:00Z", metadata={"shop": markup}),
            transaction("huge", f"{huge}.005", time="2024-02-10"),
            transaction("january", "1.111", time="2024-01-31T14:59:59Z"),
        ]
    )
    worker.accounted_for(3)
    assert worker.get("/api/report?period=2024-02&by=account")[0] == 503  # nothing is archived
    app.run("archive", "--until-end")
    for target in ("/api/report?period=2024-02&by=tax", "/api/trace?id=huge"):
        check_json("GET", target.partition("?")[0], 200, worker.get(target)[1])
    for flag, format_name in (("--journal", "journal"), ("--csv", "csv")):
        answer = worker.get(f"/api/report?period=2024-02&format={format_name}")[1]
        printed = app.run("report", "--period", "2024-02", flag).stdout
        assert answer.splitlines() == printed.splitlines()

    for width in (1280, 360):
        page, errors = open_page(browser, worker, viewport={"width": width, "height": 900})
        expect(page.locator("#period-status")).to_contain_text("Nothing was booked in USD")
        page.fill("#period", "2024-02")
        page.fill("#by", "metadata.shop")
        page.keyboard.press("Enter")
        expect(page.locator("#period-by [scope=row]")).to_have_text(["(none)", markup])
        expect(page.locator("#period-by td")).to_have_text(
            ["+0.005", f"{int(huge):,}.01", "1", "+0.005", "3.55", "1"]
        )
        page.fill("#search-id", markup)
        page.keyboard.press("Enter")
        expect(page.locator("#found")).to_contain_text("settled")
        expect(page.locator("#found")).to_contain_text("3.55")
        page.screenshot(path=tmp_path / f"period-{width}.png", full_page=True)
        cut_off = "(all) => all.filter((node) => node.scrollWidth > node.clientWidth).length"
        assert width > 360 or page.locator(".card, .scroll, td").evaluate_all(cut_off) == 0
        assert page.evaluate("() => document.documentElement.scrollWidth") <= width
        assert errors == []
    page.fill("#period", "November")
    page.keyboard.press("Enter")
    expect(page.locator("#period-status")).to_contain_text("'November' is not a period")


def test_the_page_warns_of_compacted_topics_lost_input_and_a_window_cut_short(app, browser):
    app.configure("duplicate_window_ids = 16")
    app.create_topic(partitions=1)
    worker = app.start().ready()
    worker.stop()
    app.produce(map(transaction, range(43)), key="acct")
    with app.admin() as admin:
        admin.delete_records({TopicPartition(app.topic, 0): 3})
    for topic in (app.topic, f"{app.topic}.settled"):
        app.alter_topic(topic, cleanup_policy="compact")

    page, errors = open_page(browser, app.start().ready())
    for warning in (
        f"{app.topic} has cleanup.policy=compact, so a transaction is LOST",
        f"{app.topic}.settled has cleanup.policy=compact, so Kafka DELETES",
        "3 input offsets expired, or were compacted away",
        "The duplicate window is cut short in partition 0",
    ):
        expect(page.locator("#alerts")).to_contain_text(warning)
    assert errors == []


def test_both_workers_pages_and_the_terminal_show_the_whole_app(app, browser):
    workers = [app.start(), app.start()]
    wait_until(lambda: [w.owned_partitions() for w in workers] == [2, 2], "partitions to be shared")
    watch = [*HALFCENT, "drift", "--watch", "--json", "--config", app.config]
    with subprocess.Popen(watch, stdout=subprocess.PIPE) as watching:
        app.produce(half_cent_series())
        watched = next(
            r for r in map(json.loads, watching.stdout) if r["counts"]["settled"] == 10_000
        )
        watching.terminate()
    assert watching.returncode == 0
    for worker in workers:
        assert worker.accounted_for(10_000) == watched == app.json("drift")
        page, _ = open_page(browser, worker)
        expect(page.locator("#drift")).to_have_text("+50.00")

    app.produce(transaction(policy, policy=policy) for policy in ("ceiling", "floor"))
    expect(page.locator("#meaning")).to_contain_text("ceiling, floor and half_away_from_zero has")


def test_a_token_guards_all_but_the_health_routes_and_nothing_can_be_written(app, browser):
    worker = app.start(env={"HALFCENT_WEB_TOKEN": "sésame"}).ready()
    assert worker.get("/livez")[0] == 200
    basic = {"Authorization": "Basic " + base64.b64encode("any:sésame".encode()).decode()}
    for path in ("/", "/api/drift", "/api/daily.csv", "/metrics", "/static/chart.js"):
        assert worker.get(path)[0] == 401
        assert worker.get(path, headers={"Authorization": "Bearer wrong"})[0] == 401
        assert worker.get(path, headers={"Authorization": "Bearer sésame".encode()})[0] == 200
        assert worker.get(path, headers=basic, method="POST")[0] == 405
    for path in ("/table/", "/router/", "/graph/", "/assignment/"):
        assert worker.get(path, headers=basic)[0] == 404
    page, _ = open_page(browser, worker, http_credentials={"username": "x", "password": "sésame"})
    expect(page.locator("#empty")).to_be_visible()
