import json
import os
import re
import shutil

import numpy as np
import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By

import streamhaar as sh
from streamhaar.report import contents
from tests.helpers import cli, make_cohort, steps

NAMES = ["plain", "<script>", "</script><img src=x onerror=alert(1)>", "/* script */<!--"]


@pytest.fixture
def browser(tmp_path, monkeypatch):
    binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (binary and driver):
        pytest.skip("Chromium and its driver are not installed")
    monkeypatch.setenv("SE_AVOID_STATS", "true")
    monkeypatch.setenv("no_proxy", "localhost,127.0.0.1")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    flags = [
        "headless",
        "disable-gpu",
        "disable-quic",
        "no-first-run",
        "disable-sync",
        "window-size=1200,1700",
    ]
    flags += [
        "disable-background-networking",
        "disable-component-update",
        "host-resolver-rules=MAP * ~NOTFOUND",
    ]
    flags += ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    for flag in [*flags, f"user-data-dir={tmp_path / 'profile'}"]:
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


def test_in_a_browser(browser, tmp_path):
    values = steps(4) + np.random.default_rng(1).normal(0, [[0.3], [0.1], [0.4], [0.2]], (4, 1200))
    sh.segment(make_cohort(values, [0, 500, 1200]).assign_coords(sample=NAMES)).call().report(
        tmp_path / "r.html"
    )
    browser.get((tmp_path / "r.html").as_uri())

    def first_cells():
        return browser.find_elements(By.CSS_SELECTOR, "tbody td:first-child")

    def picture():
        return browser.execute_script("return document.getElementById('profile').toDataURL()")

    assert [cell.text for cell in first_cells()] == NAMES
    for order in ([1, 3, 0, 2], [2, 0, 3, 1]):
        browser.find_element(By.XPATH, "//th[text()='Noise']").click()
        assert [cell.text for cell in first_cells()] == [NAMES[i] for i in order]

    first = picture()
    first_cells()[-1].click()
    assert browser.find_element(By.ID, "chosen").text == "<script>"
    assert (second := picture()) != first
    canvas = browser.find_element(By.ID, "profile")
    webdriver.ActionChains(browser).click_and_hold(canvas).move_by_offset(
        100, 0
    ).release().perform()
    assert re.fullmatch(r"c1:[\d,]+ to c1:[\d,]+", browser.find_element(By.ID, "view").text)
    assert picture() != second
    browser.find_element(By.ID, "reset").click()
    assert picture() == second
    assert (browser.find_elements(By.TAG_NAME, "img"), browser.get_log("browser")) == ([], [])


def test_it_is_bounded_and_says_what_it_left_out(tmp_path, monkeypatch):
    for name, value in (("MOST_SAMPLES", 20), ("MOST_SEGMENTS", 100), ("MOST_WITH_PROBES", 2)):
        monkeypatch.setitem(contents.__globals__, name, value)
    values = steps(350)
    values[340] *= 5
    sh.segment(make_cohort(values)).report(tmp_path / "r.html")
    data = json.loads(re.search(r'id="data">(.*?)</script>', (tmp_path / "r.html").read_text())[1])
    assert (len(data["samples"]), len(data["heat"])) == (20, 300)
    assert sum(len(sample["drawn"]) // 4 for sample in data["samples"]) <= 100
    assert [sample["name"] for sample in data["samples"] if "probes" in sample] == ["s0", "s340"]
    for words in ("no calls", "20 of 350 samples", "strongest segments", "Only 2 samples"):
        assert words in " ".join(data["notes"])


def test_without_its_input_and_with_a_blank_sample(tmp_path):
    with pytest.warns(sh.DataWarning):
        sh.segment(make_cohort([[0.0, 0.1], [np.nan, np.nan]])).save(tmp_path / "r.zarr")
    cli("report", tmp_path / "r.zarr", "-o", tmp_path / "r.html")
    assert "Probes are not drawn" in (tmp_path / "r.html").read_text()
