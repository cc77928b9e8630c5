"""Headless Chromium. Import the fixture: `from tests.support.browser import browser  # noqa`."""

import os
import shutil
from contextlib import contextmanager, suppress

import psutil
import pytest

from tests.support.processes import PATIENCE_S

_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
    "--disable-crash-reporter",
    "--no-proxy-server",
    "--hide-scrollbars",
    # No name resolves, so a page that needs the network fails here as it would offline.
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
)


class Browser:
    """`driver` is Selenium's."""

    def __init__(self, driver):
        self.driver = driver

    def open(self, url):
        self.driver.get(url)

    def run(self, script, *arguments):
        return self.driver.execute_script(script, *arguments)

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
        return self.run(script, selector)

    def text(self, selector):
        return "\n".join(self.texts(selector))

    def until(self, condition):
        """Wait for `condition()` to give something true, and give that."""
        from selenium.common import TimeoutException
        from selenium.webdriver.support.wait import WebDriverWait

        try:
            return WebDriverWait(self.driver, PATIENCE_S, 0.05).until(lambda _: condition())
        except TimeoutException:
            raise AssertionError(f"The page stayed at:\n{self.find('body').text}") from None

    def until_text(self, selector, text):
        self.until(lambda: text in self.text(selector))

    def screenshot(self, path):
        """The window, as a PNG file and as an array."""
        from matplotlib.image import imread

        assert self.driver.save_screenshot(str(path))
        return imread(path)

    def errors(self):
        """What the console has complained of since the last call, failed requests included."""
        return [e["message"] for e in self.driver.get_log("browser") if e["level"] == "SEVERE"]


@contextmanager
def chromium(profile, size=(1400, 1000)):
    """`profile` is an empty folder. CHROMIUM and CHROMEDRIVER name programs that are off PATH."""
    names = os.environ.get("CHROMIUM"), "chromium", "chromium-browser"
    binary = next(filter(None, (shutil.which(name) for name in names if name)), None)
    driver_path = shutil.which(os.environ.get("CHROMEDRIVER", "chromedriver"))
    if not (binary and driver_path):
        missing = "Chromium is not installed (Debian: chromium and chromium-driver)"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(missing)
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = binary
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    flags = [*_FLAGS, f"--user-data-dir={profile}", "--window-size={},{}".format(*size)]
    for flag in flags + ["--no-sandbox"] * (os.geteuid() == 0):  # as root it starts no other way
        options.add_argument(flag)
    service = webdriver.ChromeService(driver_path)
    driver = webdriver.Chrome(options, service)
    try:
        yield Browser(driver)
    finally:
        started = psutil.Process(service.process.pid).children(recursive=True)
        driver.quit()
        for process in started:
            with suppress(psutil.NoSuchProcess):
                process.kill()


@pytest.fixture
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("chromium")) as opened:
        yield opened
