"""A headless Chromium that stays off the network."""

import os
import shutil
from importlib.util import find_spec

_DISABLED = "quic background-networking component-update sync gpu dev-shm-usage"


def why_no_browser():
    if not (find_spec("selenium") and shutil.which("chromedriver")):
        return "a browser needs the package selenium, and Chromium with its chromedriver"
    return None


def open_browser():
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    flags = ["headless", "no-first-run", "window-size=1100,1200"]
    flags += [f"disable-{what}" for what in _DISABLED.split()]
    for flag in flags + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))
