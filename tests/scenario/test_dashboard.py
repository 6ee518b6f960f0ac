"""The dashboard in a real browser, and /metrics."""

import os
import re
import shutil

import pytest
from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from weirlab.host import BUILD, ROOT, run, wait_for
from weirlab.network import ORIGIN

from actors.download import MIB, Download

ADDRESS = "127.0.0.1:9380"
pytestmark = [pytest.mark.modes("bridge"), pytest.mark.once]


def fetch(lab, path, *options):
    return lab.network.gateway.run("curl", "-sS", *options, f"http://{ADDRESS}{path}").stdout


def start(lab, **sections):
    lab.start(control={"http": ADDRESS}, services={"enable": ["all"]}, **sections)


def play(lab):
    lab.dns.names["cache1.steamcontent.com"] = [ORIGIN]
    Download(lab.origin, "/depot/1/chunk/ab", MIB)
    for _ in range(4):
        lab.client.get("/depot/1/chunk/ab", host="cache1.steamcontent.com")


@pytest.fixture
def browser(idle_lab, monkeypatch):
    """In the gateway's namespace, from which nothing outside the lab can be reached."""
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in ("headless", "no-sandbox", "disable-gpu", "disable-background-networking", "disable-component-update"):
        options.add_argument(f"--{flag}")
    with idle_lab.network.gateway.entered():
        with webdriver.Chrome(service=Service(shutil.which("chromedriver")), options=options) as chromium:
            yield chromium


def text_in(browser, selector):
    return browser.execute_script("return document.querySelector(arguments[0]).textContent", selector)


def look(browser, name, width, scheme):
    """Leaves a screenshot with the results, and returns the page's colour."""
    size = {"width": width, "height": 1000 if width > 500 else 2000, "deviceScaleFactor": 1, "mobile": width < 500}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    browser.execute_cdp_cmd(
        "Emulation.setEmulatedMedia", {"features": [{"name": "prefers-color-scheme", "value": scheme}]}
    )
    browser.execute_async_script("refresh().then(arguments[0])")
    wait_for(lambda: browser.execute_script("return document.documentElement.scrollWidth") <= width, "the page to fit")
    (BUILD / "results").mkdir(exist_ok=True)
    browser.save_screenshot(str(BUILD / f"results/dashboard-{name}.png"))
    return browser.execute_script("return getComputedStyle(document.body).backgroundColor")


def test_the_dashboard_follows_live_traffic(idle_lab, browser):
    lab = idle_lab
    start(lab, disk=[lab.disk("<img src=x>")])
    browser.get(f"http://{ADDRESS}/")
    wait_for(lambda: "No requests yet" in text_in(browser, "#hosts"), "the empty page")
    look(browser, "empty", 1200, "light")

    play(lab)
    lab.client.get("/")
    wait_for(
        lambda: text_in(browser, "#hit-ratio") == "60.0%" and "origin.test" in text_in(browser, "#hosts"), "the traffic"
    )
    assert text_in(browser, "#bytes-saved") == "3 MiB" and "steam" in text_in(browser, "#services")
    assert "198.18.0.2" in text_in(browser, "#clients") and "first byte" in text_in(browser, "#latency")
    assert "<img src=x>" in text_in(browser, "#disks") and not browser.find_elements("css selector", "main img")
    wait_for(
        lambda: browser.execute_script("return Chart.getChart('traffic').data.datasets[0].data.some(Boolean)"),
        "a chart",
    )
    assert look(browser, "light", 1200, "light") != look(browser, "phone", 360, "dark")
    loaded = browser.execute_script("return performance.getEntriesByType('resource').map(entry => entry.name)")
    assert all(name.startswith(f"http://{ADDRESS}/") for name in loaded) and browser.get_log("browser") == []

    lab.weir.stop()
    wait_for(lambda: "does not answer" in text_in(browser, "#alerts"), "the error")
    look(browser, "down", 1200, "dark")


def test_promtool_accepts_the_metrics_and_the_docs_have_each(idle_lab):
    start(idle_lab, disk=[idle_lab.disk('a"b')])
    play(idle_lab)
    wait_for(lambda: 'weir_service_hits_total{service="steam"} 3' in fetch(idle_lab, "/metrics"), "the hits")
    metrics = fetch(idle_lab, "/metrics")
    run("promtool", "check", "metrics", input=metrics)
    reference = (ROOT / "docs/metrics.md").read_text()
    assert [name for name in re.findall(r"# TYPE weir_(\w+)", metrics) if f"`{name}`" not in reference] == []


def test_the_dashboard_changes_nothing_and_shows_only_its_own_files(idle_lab):
    start(idle_lab)
    assert "read-only" in fetch(idle_lab, "/overview.json", "--data", '{"command": "reload"}')
    assert "no such page" in fetch(idle_lab, "/../services/apt.toml", "--path-as-is")
    assert "by its address" in fetch(idle_lab, "/overview.json", "-H", "Host: rebound.test")
