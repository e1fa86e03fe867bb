"""A headless Chromium that opens local files, and the mouse on the viewer's image."""

import contextlib
import json
import os
import shutil

import pytest
from selenium import webdriver
from selenium.webdriver.common.actions.action_builder import ActionBuilder
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

_FLAGS = (
    "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND", "--window-size=1280,1000",
)  # fmt: skip


@contextlib.contextmanager
def chromium():
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("needs Debian's chromium and chromium-driver")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    for flag in (*_FLAGS, "--remote-debugging-pipe", *["--no-sandbox"] * (os.geteuid() == 0)):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as started:
        yield started


class Viewer:
    def __init__(self, browser, path):
        self.browser = browser
        browser.get("about:blank")
        self.complaints(), self.requests()
        browser.get(path.as_uri())

    def __getitem__(self, name):
        return self.browser.find_element(By.ID, name)

    def all(self, selector):
        return self.browser.find_elements(By.CSS_SELECTOR, selector)

    def choose(self, name, value):
        Select(self[name]).select_by_value(value)

    def scroll(self, notches, key=None):
        for _ in range(abs(notches)):
            actions = webdriver.ActionChains(self.browser, duration=0)
            if key:
                actions.key_down(key)
            actions.scroll_from_origin(ScrollOrigin.from_element(self["view"]), 0, 100 if notches > 0 else -100)
            (actions.key_up(key) if key else actions).perform()

    def on_screen(self, x, y):
        script = """const view = document.getElementById("view"), { left, top } = view.getBoundingClientRect();
            const { origin, scale } = view.placed;
            return [left, top].map((at, i) => at + origin[i] + (arguments[i] + 0.5) * scale[i])"""
        return [int(value) for value in self.browser.execute_script(script, x, y)]

    def point(self, start, end=None):
        """Move the mouse to a pixel, and drag it to another if one is given."""
        actions = ActionBuilder(self.browser, duration=0)
        actions.pointer_action.move_to_location(*self.on_screen(*start))
        if end:
            actions.pointer_action.pointer_down().move_to_location(*self.on_screen(*end)).pointer_up()
        actions.perform()

    def colour(self, x, y):
        script = """const view = document.getElementById("view"), { left, top } = view.getBoundingClientRect();
            return [...view.getContext("2d").getImageData(arguments[0] - left, arguments[1] - top, 1, 1).data]"""
        return self.browser.execute_script(script, *self.on_screen(x, y))[:3]

    def complaints(self):
        return [entry["message"] for entry in self.browser.get_log("browser") if entry["level"] == "SEVERE"]

    def requests(self):
        """Every address that the page asked for, but for data of its own."""
        events = [json.loads(entry["message"])["message"] for entry in self.browser.get_log("performance")]
        asked = [
            event["params"]["request"]["url"] for event in events if event["method"] == "Network.requestWillBeSent"
        ]
        return [address for address in asked if not address.startswith("data:")]
