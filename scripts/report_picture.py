"""Remake docs/images/report.png: run `traitors` as processes, and photograph its report.

It needs Chromium, chromedriver and the `test` extra. Usage: python scripts/report_picture.py
"""

import shutil
import sys
import tempfile
from pathlib import Path

from selenium import webdriver

import qbanet

PICTURE = Path(__file__).parents[1] / "docs/images/report.png"
WIDTH_PX = 1080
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


def photograph(report: Path) -> bytes:
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or sys.exit("Install Chromium.")
    for argument in ("--headless=new", "--no-sandbox", "--hide-scrollbars", "--disable-lcd-text"):
        options.add_argument(argument)
    service = webdriver.ChromeService(shutil.which("chromedriver") or sys.exit("No chromedriver."))
    with webdriver.Chrome(options, service) as browser:
        screen = {"width": WIDTH_PX, "height": 900, "deviceScaleFactor": SCALE, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        browser.get(report.as_uri())
        screen["height"] = browser.execute_script(POSE)
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        return browser.get_screenshot_as_png()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        qbanet.run("traitors", out=folder)
        PICTURE.write_bytes(photograph(Path(folder, "report.html")))
    print(f"{PICTURE}: {PICTURE.stat().st_size:,} bytes")
