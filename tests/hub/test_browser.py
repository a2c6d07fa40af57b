"""The pages in Chromium: each role, the keyboard, a phone, and axe."""

from contextlib import contextmanager

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from edge.hub.access import accounts
from tests.display.browser import chromium
from tests.hub.site import BEHIND_PROXY, BREAKDOWN, PASSWORD, status_of

DESK, PHONE = (1440, 900), (360, 740)
MAIN_PAGES = ["", "trucks/t-broken"]
OTHER_PAGES = [
    "dispatch", "deliveries", "trucks", "tags", "alerts", "alerts/rules", "admin", "admin/log",
    "account", "nowhere", "sign-in", "dispatch/trip?truck=t-broken&trip=monday",
    "questions?lot=4471", "questions/audit", "questions/workshop", "questions/month", "logs",
    "admin/retention", "trucks/t-broken/report?stop=market",
]  # fmt: skip
PATIENCE_MS = 60_000


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@contextmanager
def visiting(browser, site, role=None, size=DESK):
    """A tab that fails the test if a script throws, or if it asks anything of another host."""
    viewport = {"width": size[0], "height": size[1]}
    context = browser.new_context(viewport=viewport, ignore_https_errors=BEHIND_PROXY)
    context.set_default_timeout(PATIENCE_MS)
    if role:
        token = site.signed_in(role).http.cookies["coldhop_session"]
        context.add_cookies([{"name": "coldhop_session", "value": token, "url": site.url}])
    page, errors = context.new_page(), []
    page.on("pageerror", errors.append)
    page.on("console", lambda line: "Content Security" in line.text and errors.append(line.text))
    page.on("request", lambda it: it.url.startswith((site.url, "data:")) or errors.append(it.url))
    try:
        yield page
    finally:
        context.close()
    assert not errors


@pytest.mark.parametrize("size", [PHONE, DESK] if BEHIND_PROXY else [PHONE])
def test_each_page_fits_and_passes_axe(browser, site, size):
    with visiting(browser, site, "admin", size) as page:
        for path in MAIN_PAGES + OTHER_PAGES:
            page.goto(site.url + path)
            assert page.evaluate("document.documentElement.scrollWidth") <= size[0], path
            if BEHIND_PROXY or path in MAIN_PAGES:
                found = Axe().run(page).response["violations"]
                assert not [(path, it["id"], it["nodes"][0]["html"]) for it in found]
        page.goto(site.url + "v1/trucks/t-broken/report?stop=market")
        assert page.evaluate("document.documentElement.scrollWidth") <= size[0]


@pytest.mark.parametrize("role", ["viewer", "dispatcher", "admin"])
def test_each_role_is_offered_only_what_it_may_do(browser, site, role):
    with visiting(browser, site, role) as page:
        page.goto(site.url + "trucks/t-broken")
        assert page.get_by_role("link", name="Admin", exact=True).count() == (role == "admin")
        assert bool(page.get_by_role("button", name="Send to").count()) == (role != "viewer")
        page.locator("#map").get_by_text("<b>School</b>").wait_for()


def test_by_keyboard_from_signing_in_to_a_truck_while_the_board_keeps_itself_up(browser, site):
    accounts.enroll(site.db, "trucks", "live")
    with visiting(browser, site) as page:
        page.clock.install()
        page.goto(site.url + "?q=live")
        expect(page.get_by_label("Name")).to_be_focused(timeout=PATIENCE_MS)
        page.keyboard.type("viewer")
        page.keyboard.press("Tab")
        page.keyboard.type(f"{PASSWORD}\n")
        page.wait_for_url(site.url + "?q=live")
        for key in ("Tab", "Enter", "Tab", "Tab", "Tab"):  # skip the menu, and pass the search
            page.keyboard.press(key)
        site.tell("live", status_of(alerts=(BREAKDOWN,)))
        page.clock.fast_forward(5000)
        page.get_by_text(BREAKDOWN.message).wait_for()
        page.keyboard.press("Enter")
        page.wait_for_url("**/trucks/live")
        page.context.set_offline(True)
        page.clock.fast_forward(5000)
        page.get_by_text("The hub is not answering").wait_for()
