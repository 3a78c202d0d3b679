"""The page over the real server, with totals from an offline partition."""

import re

import pytest
from playwright.sync_api import expect

from tests.support.browser import open_page, wide_and_narrow
from tests.support.samples import transaction
from tests.support.served import serving

SHADOW_RUN = 'live_from = "later"\n[input]\ntime = "at"\ncharged = "paid"'
TWO_CURRENCIES = [transaction("a"), transaction("b"), transaction("c", "1.111", "EUR")]


@pytest.mark.parametrize("config", [SHADOW_RUN, '[input]\ncharged = "paid"', 'broker = "kafka:9"'])
def test_an_empty_page_advises_no_made_up_payment_on_a_real_topic(browser, config, tmp_path):
    with serving(config) as served:
        for page in wide_and_narrow(browser, served, picture=tmp_path / "empty"):
            expect(page.locator("#first-command")).to_have_text("halfcent doctor")
            expect(page.locator("#verdict")).to_have_text("All is well")


def test_the_first_screen_names_rejections_and_a_flood_hides_no_other(browser, tmp_path):
    flood = (transaction(f"flood-{n}", currency="EURO") for n in range(300))
    doubtful = transaction("doubtful", lines=[{"amount": "1"}])
    with serving("strict = false", [transaction("comma", "1,5"), doubtful, *flood]) as served:
        for page in wide_and_narrow(browser, served, picture=tmp_path / "problems"):
            expect(page.locator("#verdict")).to_have_text("2 things need a look")
            rejected, warned = (page.locator("#alerts li").nth(n) for n in (0, 1))
            expect(rejected).to_contain_text("301 events rejected")
            expect(warned).to_be_in_viewport()
            page.click("text=See why")
            expect(page.locator("#latest")).to_be_in_viewport()
            expect(page.locator("#latest a")).to_have_text(["flood-299", "comma"])
            page.route("**/api/trace*", lambda route: route.abort())  # there is no Kafka
            page.click("#warning-kinds a")
            expect(page.locator("#search-id")).to_have_value("doubtful")
            assert "id=doubtful" in page.url
            page.go_back()
            expect(page.locator("#search-id")).to_have_value("")


def test_it_says_which_policy_applies_and_shows_the_shadow_voids_and_a_monthly_budget(
    browser, tmp_path
):
    config = """live_from = "2020-01-01"
default_policy = "floor"
drift_budget_period = "month"
drift_budgets = { USD = "5" }
rules = [
    { when = { currency = "CHF" }, policy = "cash" },
    { from = "2020-01-01", policy = "ours" },
    { from = "2999-01-01", policy = "ceiling" },
]
[input]
time = "at"
[policies.ours]
mode = "half_even"
refundable_days = 9
"""
    events = [transaction("old", "1.009", at="2019-05-05"), transaction("new", at="2021-01-01")]
    events += [transaction("wrong", at="2021-01-01"), {"id": "v", "void_of": "wrong"}]
    with serving(config, events) as served:
        for page in wide_and_narrow(browser, served, picture=tmp_path / "shadow"):
            expect(page.locator("#policy-now")).to_contain_text("The policy now is ours")
            expect(page.locator("#policy-now")).to_contain_text("Rules choose cash for some")
            expect(page.locator("#budget")).to_contain_text("Monthly budget: 5.00 USD")
            expect(page.locator("#voids, #shadow-count")).to_have_text(["1", "1"])
            expect(page.locator("#drift")).to_have_text("\u22120.005")
            page.select_option("#side", "shadow")
            expect(page.locator("#drift")).to_have_text("\u22120.009")
            expect(page.locator("#legend li").first).to_have_text("Applied")
            expect(page.locator("#one-period")).to_be_hidden()


def test_a_page_that_has_lost_its_worker_shows_nothing_wrong_and_recovers(browser, tmp_path):
    with serving(events=TWO_CURRENCIES) as served:
        for page in wide_and_narrow(browser, served):
            expect(page.locator("#chart canvas")).to_be_visible()
            expect(page.locator("#period-total")).to_contain_text("Total in USD")
            page.route("**/api/**", lambda route: route.abort())
            expect(page.locator("#connection")).to_have_text("Connection lost")
            page.select_option("#currency", "EUR")
            expect(page.locator("#chart-status")).to_contain_text("cannot be loaded")
            expect(page.locator("#chart canvas")).to_have_count(0)
            expect(page.locator("#connection")).to_have_text("Connection lost")
            page.fill("#search-id", "a")
            page.keyboard.press("Enter")
            expect(page.locator("#search-status")).to_contain_text("worker cannot be reached")
            page.click("#download")
            expect(page.locator("#policies .refusal")).to_contain_text("Nothing was downloaded")
            page.screenshot(
                path=tmp_path / f"stale-{page.viewport_size['width']}.png", full_page=True
            )
            page.unroute("**/api/**")
            expect(page.locator("#verdict")).to_have_text("All is well")
            expect(page.locator("#period-status")).not_to_contain_text("reached")
            expect(page.locator("#period-total")).to_contain_text("Total in EUR")


def test_while_a_period_loads_the_last_ones_figures_and_links_are_gone(browser):
    with serving(events=TWO_CURRENCIES) as served:
        for page in wide_and_narrow(browser, served):
            expect(page.locator("#period-journal")).to_be_visible()
            expect(page.locator("#period-status")).to_contain_text("No month closes until")
            page.route(re.compile("period=2020"), lambda unanswered: None)
            page.fill("#period", "2020-01")
            page.fill("#by", "account")
            page.keyboard.press("Enter")
            expect(page.locator("#period-status")).to_have_text("Reading 2020-01.")
            expect(page.locator("#period-figures")).to_be_hidden()
            assert page.url.endswith("#period=2020-01&by=account")


def test_without_an_archive_a_breakdown_says_what_it_needs(browser):
    with serving(events=TWO_CURRENCIES) as served:
        for page in wide_and_narrow(browser, served, "#by=account"):
            expect(page.locator("#by-status")).to_contain_text("Set archive_url")
            expect(page.locator("#period-total td")).to_have_text(["+0.01", "7.10", "2"])


def test_counts_that_kafka_has_not_given_are_not_shown_as_zero(browser):
    with serving() as served:
        served.follower.age_seconds = None
        for page in wide_and_narrow(browser, served):
            expect(page.locator("#alerts")).to_contain_text("cannot read Kafka")
            expect(page.locator("#settled, #rejected, #lag")).to_have_text(["\u2013"] * 3)


def test_a_changed_token_is_named(browser):
    with serving('web_token = "old"') as served:
        page, _ = open_page(browser, served, http_credentials={"username": "", "password": "old"})
        expect(page.locator("#verdict")).to_have_text("All is well")
    expect(page.locator("#connection")).to_have_text("Connection lost")
    with serving('web_token = "new"', port=served.port):
        expect(page.locator("#alerts")).to_contain_text("no longer accepts this page's token")


def test_a_long_drift_fits_and_the_keyboard_reads_the_chart(browser):
    line = {"quantity": "0.123456789012345671", "unit_price": "1.987654321098765433"}
    event = transaction("long", None, policy="invoice", lines=[line | {"tax_rate": "7.77"}])
    with serving(events=[event]) as served:
        for page in wide_and_narrow(browser, served):
            expect(page.locator("#drift")).to_have_text(re.compile(r"\.\d{40}"))
            expect(page.locator("#chart canvas")).to_be_visible()
            page.focus("#range")
            page.keyboard.press("Tab")
            expect(page.locator("#legend")).to_contain_text(page.locator("#drift").inner_text())
            page.keyboard.press("Home")
            expect(page.locator("#chart-value")).to_contain_text("Applied 0.00,")
