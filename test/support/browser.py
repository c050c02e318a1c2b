"""Headless Chromium, for the tests of the two pages."""

import os
import shutil
import time
from contextlib import contextmanager

import pytest

_FLAGS = (
    *("--headless", "--window-size=1360,1000", "--no-first-run", "--disable-quic", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--no-proxy-server"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    *("--disable-gpu", "--mute-audio"),
)


@contextmanager
def chromium():
    webdriver = pytest.importorskip("selenium.webdriver")
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program or not shutil.which("chromedriver"):
        pytest.skip("needs chromium and chromedriver on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in _FLAGS + ("--no-sandbox",) * (os.geteuid() == 0):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as browser:
        yield browser


def console_errors(browser):
    return [entry["message"] for entry in browser.get_log("browser") if entry["level"] == "SEVERE"]


def set_screen(browser, width, height, pixel_ratio=1, is_tablet=False):
    """The page's own size, in CSS pixels."""
    metrics = {"width": width, "height": height, "deviceScaleFactor": pixel_ratio, "mobile": is_tablet}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)


class Screen:
    """The operator's page as its user meets it."""

    def __init__(self, browser):
        self.browser, self.run = browser, browser.execute_script

    def text(self, name):
        """Nothing for what is hidden."""
        return self.browser.find_element("id", name).text

    def wait(self, condition, what):
        deadline = time.monotonic() + 90
        while not condition():
            assert time.monotonic() < deadline, f"no {what} in: {self.browser.find_element('tag name', 'body').text}"
            time.sleep(0.1)

    def wait_for(self, name, text):
        self.wait(lambda: text in self.text(name), repr(text))

    def tap(self, *places):
        """With a finger, at places of the map in metres."""
        for place in places:
            left, top = self.run("return view.toPixel(arguments[0])", place)
            frame = self.browser.find_element("id", "map").rect
            finger = {"x": frame["x"] + left, "y": frame["y"] + top}
            for kind, points in (("touchStart", [finger]), ("touchEnd", [])):
                self.browser.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})

    def press(self, selector):
        button = self.browser.find_element("css selector", selector)
        self.wait(lambda: button.is_displayed() and button.is_enabled(), selector)
        button.click()
