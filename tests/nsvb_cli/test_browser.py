"""The report in Chromium. ``.ci/run`` installs it; elsewhere these tests are skipped without it."""

import os
import shutil

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By

CHROMIUM, DRIVER = shutil.which("chromium"), shutil.which("chromedriver")
pytestmark = pytest.mark.skipif(
    not ((CHROMIUM and DRIVER) or os.environ.get("CI")), reason="needs chromium and chromedriver"
)


@pytest.fixture
def browser(tmp_path):
    options = webdriver.ChromeOptions()
    options.binary_location = CHROMIUM
    flags = ["--headless", "--disable-gpu", "--disable-dev-shm-usage", "--no-first-run"]
    flags += ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)  # as root, it starts in no other way
    for flag in [*flags, f"--user-data-dir={tmp_path / 'profile'}"]:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(DRIVER)) as driver:
        yield driver


def test_the_page_opens_with_its_verdict_and_shows_every_picture(nsvb, plant, browser, tmp_path):
    name = "<img src=x onerror=alert(1)> \ufffe"
    plant.rename(columns={"flow": name}).to_csv("log.csv", index=False)
    signals = ["--inputs", name, "drain", "--outputs", "level", "--degree", 1, "--y-lags", 1]
    signals += ["--u-lags", 1]
    assert nsvb("fit", "log.csv", *signals, "--out", "m.json", "--report", "report.html").code == 0

    browser.get((tmp_path / "report.html").as_uri())
    verdict = browser.find_element(By.CLASS_NAME, "verdict")
    assert verdict.text.startswith("Verdict: fit for control")
    assert name[:-2] in verdict.text
    widths = browser.execute_script("return [...document.images].map(one => one.naturalWidth)")
    assert len(widths) == 5
    assert min(widths) > 500
    assert browser.get_log("browser") == []
    for width in (1200, 400):
        browser.set_window_size(width, 800)
        assert verdict.location["y"] < 200
        page = "document.documentElement"
        assert browser.execute_script(f"return {page}.scrollWidth <= {page}.clientWidth")
