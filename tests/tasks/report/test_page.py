import shutil

import pytest

from tests.support.project import Project, synthetic_prices

SYMBOLS = ["7203", "</script><i>A", "<b>B</b>", "AT&T", "%{y}"]
PAGES = {"backtest": 9, "rebalance-main": 2, "sweep": 3, "estimate": 1, "frontier": 1}


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    settings = 'constraints.min_weight = 0.01\nsweep.grid."costs.buy_bps" = [1, 9]'
    settings += '\nreport.groups = {7203 = "<i>x</i>"}'
    project = Project.create(tmp_path_factory.mktemp("report"), synthetic_prices(SYMBOLS), settings)
    project.run("backtest")
    project.run("sweep")
    for day in ("2020-06-01", "2020-07-01"):
        project.run("rebalance", "--as-of", day)
    project.run("estimate")
    project.run("frontier")
    return project


def test_the_command_writes_any_stored_runs_page_again(project, tmp_path):
    run_id = project.query("from runs where kind = 'backtest' order by created")["run_id"][0]
    project.run("report", "--run", run_id, "--output", tmp_path / "again.html")
    project.run("report", "--output", tmp_path / "latest.html")
    reports = project.store / "reports"
    assert (tmp_path / "again.html").read_bytes() == (reports / "backtest.html").read_bytes()
    assert (tmp_path / "latest.html").read_bytes() == (reports / "frontier.html").read_bytes()
    assert str(project.folder) not in (reports / "backtest.html").read_text()


def test_every_page_draws_offline_in_a_browser_with_names_as_text(project):
    browser_path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if browser_path is None:
        pytest.skip("chromium is not on the PATH")
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=browser_path, args=["--disable-background-networking"]
        )
        page = browser.new_context(offline=True).new_page()
        faults, requests, shown = [], [], {}
        page.on("pageerror", faults.append)
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        page.on("request", lambda request: requests.append(request.url))
        for name, charts in PAGES.items():
            page.goto((project.store / "reports" / f"{name}.html").as_uri())
            drawn = page.locator(".chart").filter(has=page.locator(".trace path"))
            playwright.expect(drawn).to_have_count(charts, timeout=20_000)
            shown[name] = set(page.locator("td, .legendtext, .xtick").all_text_contents())
            if name == "frontier":
                page.emulate_media(media="print")
                assert page.locator("section:has(h2:text('Trades at')) tr:visible").count() == 26
                assert page.get_by_text("Only the first 25 of").is_visible()
                page.emulate_media(media="screen")
                page.get_by_label("Filter Trades at each point").fill("at&t")
                assets = page.locator("section:has(h2:text('Trades at')) td:nth-child(3):visible")
                assert set(assets.all_text_contents()) == {"AT&T"}
        browser.close()
    assert faults == []
    assert all(address.startswith("file:") for address in requests)
    assert set(SYMBOLS) <= shown["backtest"] & shown["rebalance-main"] & shown["estimate"]
    assert "<i>x</i>" in shown["backtest"]
    assert "today's portfolio" in shown["frontier"]
