"""A headless Chromium that opens local files, and the mouse, fingers and keys on the viewer."""

import contextlib
import json
import os
import re
import shutil
import time

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

_FLAGS = (
    "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND",
)  # fmt: skip
LAPTOP, TABLET = (1366, 650), (768, 1024)
ALT, CTRL, SHIFT = 1, 2, 8
_KEY_CODES = {"ArrowLeft": 37, "ArrowUp": 38, "ArrowRight": 39, "ArrowDown": 40, "Enter": 13, "Tab": 9, "Escape": 27}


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


def numbers(text):
    return [float(word) for word in re.findall(r"(?<![\w.])-?\d+(?:\.\d+)?(?:e[-+]?\d+)?", text)]


class Viewer:
    """Events enter the browser as a device's do. A tablet has touch, and two dots for each pixel."""

    def __init__(self, browser, path, screen=LAPTOP):
        self.browser, self.screen, self.address = browser, screen, path.as_uri()
        browser.get("about:blank")
        self.complaints(), self.requests()
        is_tablet = screen[0] < screen[1]
        metrics = {"width": screen[0], "height": screen[1], "deviceScaleFactor": 1 + is_tablet, "mobile": is_tablet}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        browser.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": is_tablet, "maxTouchPoints": 5})
        browser.get(self.address)
        self._clock = time.time()

    def __getitem__(self, name):
        return self.browser.find_element(By.ID, name)

    def all(self, selector):
        return self.browser.find_elements(By.CSS_SELECTOR, selector)

    def run(self, script, *arguments):
        return self.browser.execute_script(script, *arguments)

    def text(self, name):
        """What the element says, in view or not."""
        return self.run("return document.getElementById(arguments[0]).textContent", name).replace("\xa0", " ")

    def texts(self, selector):
        return self.run("return [...document.querySelectorAll(arguments[0])].map((one) => one.textContent)", selector)

    @property
    def place(self):
        """The counters that the image's corner names."""
        return {name: int(value) for name, value in re.findall(r"^([a-z]+) (\d+)", self.text("title"), re.MULTILINE)}

    def choose(self, name, value):
        Select(self[name]).select_by_value(value)

    def box(self, selector):
        """Left, top, right and bottom on the screen."""
        box = self.run("return document.querySelector(arguments[0]).getBoundingClientRect().toJSON()", selector)
        return [box[side] for side in ("left", "top", "right", "bottom")]

    def is_in_view(self, selector):
        """Wholly on the screen, and with nothing over its middle or cut off by a panel that scrolls."""
        left, top, right, bottom = self.box(selector)
        script = "return document.querySelector(arguments[0]).contains(document.elementFromPoint(...arguments[1]))"
        is_on_screen = 0 <= left < right <= self.screen[0] and 0 <= top < bottom <= self.screen[1]
        return is_on_screen and self.run(script, selector, [(left + right) / 2, (top + bottom) / 2])

    def on_screen(self, x, y, canvas="view"):
        script = """const canvas = document.getElementById(arguments[0]), box = canvas.getBoundingClientRect();
            const point = canvas.placed.transformPoint(arguments[1]);
            return [box.left + point.x, box.top + point.y]"""
        return self.run(script, canvas, {"x": x, "y": y})

    def colour(self, x, y, canvas="view"):
        script = """const canvas = document.getElementById(arguments[0]), box = canvas.getBoundingClientRect();
            const at = [arguments[1] - box.left, arguments[2] - box.top].map((value) => value * devicePixelRatio);
            return [...canvas.getContext("2d").getImageData(...at, 1, 1).data]"""
        return self.run(script, canvas, *self.on_screen(x, y, canvas))[:3]

    def mouse(self, kind, at, **more):
        self.browser.execute_cdp_cmd("Input.dispatchMouseEvent", {"type": kind, "x": at[0], "y": at[1], **more})

    def point(self, start, end=None, canvas="view", button="left", modifiers=0):
        """Move the mouse to a pixel, and drag it to another if one is given. A drag to the same one is a click."""
        first, held = self.on_screen(*start, canvas), {"button": button, "modifiers": modifiers}
        self.mouse("mouseMoved", first)
        if end:
            last = self.on_screen(*end, canvas)
            self.mouse("mousePressed", first, clickCount=1, **held)
            self.mouse("mouseMoved", last, **held)
            self.mouse("mouseReleased", last, clickCount=1, **held)

    def wheel(self, down, right=0, times=1, modifiers=0, pixel=None):
        """After a pause, one event in each frame. The times are made up, so that a slow machine changes nothing."""
        self._clock += 1
        left, top, far, bottom = self.box("#view")
        at = self.on_screen(*pixel) if pixel else ((left + far) / 2, (top + bottom) / 2)
        for _ in range(times):
            self._clock += 1 / 60
            self.mouse("mouseWheel", at, deltaX=right, deltaY=down, modifiers=modifiers, timestamp=self._clock)
        self.settle()

    def touch(self, *moments):
        """Each moment lists where the fingers are on the screen. They all lift at the end."""
        before = 0
        for fingers in (*moments, []):
            kind = "touchEnd" if not fingers else "touchStart" if len(fingers) > before else "touchMove"
            points = [{"x": x, "y": y, "id": number} for number, (x, y) in enumerate(fingers)]
            self.browser.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
            before = len(fingers)
        self.settle()

    def tap(self, selector):
        left, top, right, bottom = self.box(selector)
        self.touch([((left + right) / 2, (top + bottom) / 2)])

    def press(self, *keys, modifiers=0):
        for key in keys:
            event = {"key": key, "modifiers": modifiers, "windowsVirtualKeyCode": _KEY_CODES.get(key, 0)}
            typed = {"Enter": "\r"}.get(key, key if len(key) == 1 and not modifiers else "")
            self.browser.execute_cdp_cmd("Input.dispatchKeyEvent", {"type": "keyDown", "text": typed, **event})
            self.browser.execute_cdp_cmd("Input.dispatchKeyEvent", {"type": "keyUp", **event})

    def settle(self):
        """Wait for the next frame, by which the page has had every event."""
        self.browser.execute_async_script("requestAnimationFrame(() => setTimeout(arguments[0]))")

    def draw(self, kind, start, end):
        self[f"{kind}-tool"].click()
        self.point(start, end, modifiers=SHIFT)

    def screenshot(self, name):
        """Kept only if VIEWER_SCREENSHOTS names a folder."""
        if folder := os.environ.get("VIEWER_SCREENSHOTS"):
            self.browser.save_screenshot(f"{folder}/{name}.png")

    def complaints(self):
        return [entry["message"] for entry in self.browser.get_log("browser") if entry["level"] == "SEVERE"]

    def requests(self):
        """Every address that the page asked for, but for data of its own."""
        events = [json.loads(entry["message"])["message"] for entry in self.browser.get_log("performance")]
        asked = [
            event["params"]["request"]["url"] for event in events if event["method"] == "Network.requestWillBeSent"
        ]
        return [address for address in asked if not address.startswith(("data:", "blob:"))]
