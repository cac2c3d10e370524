"""Headless Chromium from PATH. With both paths given, selenium downloads and reports nothing."""

import contextlib
import os
import shutil

from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait

from labchsh.ui.live.feed import Feed
from labchsh.ui.live.server import PageServer

FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)


def installed():
    return shutil.which("chromium") and shutil.which("chromedriver")


def chromium(profile):
    os.environ.update(SE_OFFLINE="true", SE_AVOID_STATS="true")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    for flag in (*FLAGS, f"--user-data-dir={profile}"):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    driver = webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))
    resize(driver, 1366, 768)
    return driver


def resize(driver, width, height, scale=1):
    metrics = {"width": width, "height": height, "deviceScaleFactor": scale, "mobile": False}
    driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)


class Page:
    """Reads in one step each, since the page replaces its elements as it goes."""

    def __init__(self, driver):
        self.driver = driver

    def open(self, address):
        self.driver.get(address)
        self.wait(lambda: self.count(".status"))

    def text(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
        return " ".join(" ".join(self.driver.execute_script(script, selector)).split())

    def count(self, selector):
        return len(self.driver.find_elements("css selector", selector))

    def centre(self, selector):
        box = self.driver.execute_script(
            "return document.querySelector(arguments[0]).getBoundingClientRect()", selector
        )
        return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2

    def wait(self, condition):
        WebDriverWait(self.driver, 60, 0.05).until(lambda _: condition())

    def wait_for(self, selector, words):
        self.wait(lambda: words in self.text(selector))

    def errors(self):
        """Failed scripts and loads, and whatever the content security policy refused."""
        return [entry["message"] for entry in self.driver.get_log("browser")]

    def overflows(self):
        script = "const e = document.documentElement; return e.scrollWidth > e.clientWidth"
        return self.driver.execute_script(script)


@contextlib.contextmanager
def serving(database, run_id=1, port=0):
    with PageServer(port) as server:
        server.start(Feed(database, run_id))
        try:
            yield server
        finally:
            server.finish(wait_s=5)
