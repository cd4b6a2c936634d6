"""Real runs, and a real headless Chromium to open their reports in."""

import json
import os
import re
import shutil

import pytest

import qbanet


@pytest.fixture
def run(tmp_path):
    """Runs a scenario in `sim`, and gives its results folder."""

    def run(scenario=None, **settings):
        qbanet.run(scenario, engine="sim", out=tmp_path / "out", **settings)
        return tmp_path / "out"

    return run


@pytest.fixture
def data_of():
    def data_of(folder):
        page = (folder / "report.html").read_text("utf-8")
        return json.loads(re.search('type="application/json">(.*?)</script>', page)[1])

    return data_of


@pytest.fixture(scope="session")
def chromium():
    binary = shutil.which("chromium") or shutil.which("chromium-browser")
    driver_path = shutil.which("chromedriver")
    if not (binary and driver_path):
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up("Chromium and chromedriver are not installed")

    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = binary
    options.add_argument("--headless=new")
    options.add_argument("--no-sandbox")  # It cannot start as root otherwise.
    options.add_argument("--disable-dev-shm-usage")
    options.add_argument("--disable-gpu")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    # Given the driver's path, selenium downloads nothing.
    with webdriver.Chrome(options, webdriver.ChromeService(driver_path)) as driver:
        driver.get("about:blank")
        yield driver


class Page:
    def __init__(self, driver):
        self.driver = driver
        self.script = driver.execute_script
        self.opened = set()
        self.own_origins = set()  # A live page may call its own server.

    def open(self, folder, width_px=1280):
        self.resize(width_px)
        address = (folder / "report.html").as_uri()
        self.opened.add(address)
        self.driver.get(address)

    def resize(self, width_px):
        metrics = {"width": width_px, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def texts(self, selector):
        """What a reader sees of each match."""
        found = self.script(
            "return [...document.querySelectorAll(arguments[0])]"
            ".filter((each) => each.checkVisibility())"
            ".map((each) => each.innerText ?? each.textContent)",
            selector,
        )
        return [" ".join(text.split()) for text in found]

    def text(self, selector):
        (only,) = self.texts(selector)
        return only

    def choose(self, selector, beginning):
        self.find(selector).find_element("xpath", f'option[starts-with(., "{beginning}")]').click()

    def console(self):
        return [entry["message"] for entry in self.driver.get_log("browser")]

    def requests(self):
        log = [
            json.loads(entry["message"])["message"] for entry in self.driver.get_log("performance")
        ]
        sent = [each["params"] for each in log if each["method"] == "Network.requestWillBeSent"]
        return {each["request"]["url"] for each in sent if each["documentURL"] in self.opened}


@pytest.fixture
def page(chromium):
    """Whatever else a test checks, the console stays empty and only the report is loaded."""
    page = Page(chromium)
    page.console()
    yield page
    assert page.console() == []
    calls = tuple(f"{origin}api/" for origin in page.own_origins)
    assert {url for url in page.requests() if not url.startswith(("data:,", *calls))} == page.opened
