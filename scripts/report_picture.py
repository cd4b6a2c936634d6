"""Remake docs/images/report.png and live.png: photograph real runs, with nodes as processes.

It needs Chromium, chromedriver and the `test` extra. Usage: python scripts/report_picture.py
"""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait

import qbanet

IMAGES = Path(__file__).parents[1] / "docs/images"
WIDTH_PX = 1080
LIVE_HEIGHT_PX = 711
SCALE = 1.5

# Fold away all but the verdict and the stepper, and go to the forgery in p4's gathering.
POSE = """
const rest = "section:not(#explorer), #explorer > :not(#walk), footer";
for (const element of document.querySelectorAll(rest)) element.hidden = true;
document.getElementById("explorer").style.marginTop = "22px";
const track = document.getElementById("track");
track.selectedIndex = [...track].findIndex((option) => option.text.startsWith("p4"));
track.dispatchEvent(new Event("change"));
document.querySelector(".dot.refused").click();
return Math.ceil(document.getElementById("walk").getBoundingClientRect().bottom) + 24;
"""

# Hold the page as it is, with each frame part of the way along.
STILL = """
window.setTimeout = () => 1;
for (const animation of document.getAnimations()) {
  animation.pause();
  animation.currentTime = 350;
}
"""


def open_browser() -> webdriver.Chrome:
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or sys.exit("Install Chromium.")
    for argument in ("--headless=new", "--no-sandbox", "--hide-scrollbars", "--disable-lcd-text"):
        options.add_argument(argument)
    service = webdriver.ChromeService(shutil.which("chromedriver") or sys.exit("No chromedriver."))
    return webdriver.Chrome(options, service)


def resize(browser: webdriver.Chrome, height_px: int) -> None:
    screen = {"width": WIDTH_PX, "height": height_px, "deviceScaleFactor": SCALE, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)


def photograph_report(browser: webdriver.Chrome, folder: str) -> bytes:
    qbanet.run("traitors", out=folder)
    resize(browser, 900)
    browser.get(Path(folder, "report.html").as_uri())
    resize(browser, browser.execute_script(POSE))
    return browser.get_screenshot_as_png()


def photograph_live_page(browser: webdriver.Chrome, folder: str) -> bytes:
    """A slowed round, in which a forger's package is refused while the other gatherings go on."""

    def when(selector: str, deed: str) -> None:
        script = (
            f"const it = document.querySelector(arguments[0]); if (it) {{ {deed}; return true }}"
        )
        WebDriverWait(browser, 60, 0.05).until(lambda _: browser.execute_script(script, selector))

    line = [sys.executable, "-m", "qbanet", "serve", "--byzantine=p3=forge", "--set=link.kgp=bb84"]
    with subprocess.Popen(line, cwd=folder, stdout=subprocess.PIPE, text=True) as server:
        try:
            resize(browser, LIVE_HEIGHT_PX)
            browser.get(server.stdout.readline())
            when('[data-node="p3"]', "it.dispatchEvent(new MouseEvent('click'))")
            when("#send", "it.click()")
            when("#lines .judged", "")
            when("#speeds :last-child", "it.click()")
            when('#speeds :last-child[aria-pressed="true"]', "")
            when("#order", "it.value = 'hold the bridge'; it.form.requestSubmit()")
            when("h1.running", "")
            time.sleep(1.5)  # Past the general's orders.
            when(".moving:not(:has(.sent[d*='Q'])) .badge.refused", STILL)
            return browser.get_screenshot_as_png()
        finally:
            server.terminate()
            server.communicate()


if __name__ == "__main__":
    with open_browser() as browser:
        for name, photograph in (("report", photograph_report), ("live", photograph_live_page)):
            with tempfile.TemporaryDirectory() as folder:
                size_bytes = (IMAGES / f"{name}.png").write_bytes(photograph(browser, folder))
            print(f"{IMAGES / name}.png: {size_bytes:,} bytes")
