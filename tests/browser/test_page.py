"""The viewer's page, in Debian's Chromium."""

import re
import shutil

import numpy as np
import pytest
from commands import viewer
from PIL import Image
from playwright.sync_api import expect, sync_playwright

import thermdec
from thermdec.kit.simulated import SHUTTER_CELSIUS

expect.set_options(timeout=30_000)
PIXELS = "document.getElementById('picture').toDataURL()"


@pytest.fixture
def page():
    chromium = shutil.which("chromium")
    assert chromium, "install Debian's chromium"
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page(viewport={"width": 1280, "height": 860})
        errors = []
        page.on("pageerror", errors.append)
        yield page
    assert errors == []


def point(page, across, down):
    box = page.locator("#picture").bounding_box()
    page.mouse.move(box["x"] + across * box["width"], box["y"] + down * box["height"])


def test_a_live_simulator(page, tmp_path):
    with viewer("sim:sd16w", "--folder", tmp_path) as url:
        page.goto(url)
        expect(page.locator("#remark")).to_contain_text("grey levels")
        first, frame = page.evaluate(PIXELS), page.locator("#status").text_content()
        expect(page.locator("#status")).not_to_contain_text(frame.split("·")[0])
        assert page.evaluate(PIXELS) != first

        page.locator("[name=output]").select_option("temperature")
        expect(page.locator("#hot")).to_have_text(re.compile(r"^3[3-6]\.\d °C$"))  # the walker's face, or a wheel
        ffc = page.get_by_role("button", name="ffc", exact=True)
        ffc.evaluate("button => setInterval(() => button.click(), 100)")  # keeps the shutter in view
        point(page, 0.5, 0.5)
        expect(page.locator("#pointer")).to_have_text(f"{SHUTTER_CELSIUS:.1f} °C")

        page.locator("#snapshot").click()
        with page.expect_download() as download:
            page.get_by_role("link", name=re.compile(r"\.png$")).click()
        with Image.open(download.value.path()) as picture:
            assert picture.size == (160, 120)
        [snapshot] = tmp_path.glob("snapshot-*.mcap")
        assert next(thermdec.open(snapshot)).raw_kind == "sd16w-temperature"

        page.locator("#record").click()
        expect(page.locator("#record")).to_have_text(re.compile(r"Stop \([1-9]"))
        page.locator("#record").click()
        expect(page.get_by_role("link", name=re.compile("^recording-"))).to_be_visible()


def test_a_file_with_a_region_and_a_name_that_is_markup(page, tmp_path):
    raw = np.full((120, 160), 2930, np.uint16)
    raw[:, 80:] = 3100
    path = tmp_path / "<img src=x onerror=alert(1)>.mcap"
    thermdec.record([thermdec.Frame(raw=raw + n, index=n, raw_kind="sd16w-temperature") for n in range(3)], path)
    with viewer(path) as url:
        page.goto(url)
        expect(page.locator("#source")).to_contain_text(path.name)
        assert page.locator("img").count() == 0
        expect(page.locator("#play")).to_have_text("Play")
        page.locator("#back").click()
        expect(page.locator("#status")).to_contain_text("frame 1")
        point(page, 0.403, 0.2)
        expect(page.locator("#pointer")).to_have_text("20.1 °C")
        page.mouse.down()
        point(page, 0.597, 0.8)
        page.mouse.up()
        for name, text in (("minimum", "20.1"), ("mean", "28.6"), ("maximum", "37.1")):
            expect(page.locator(f"#{name}")).to_have_text(f"{text} °C")
        expect(page.locator("#region-title")).to_contain_text("32 ")

        before = page.evaluate(PIXELS)
        page.locator("#palette").select_option("black-hot")
        page.locator("#agc").select_option("fixed")
        page.locator("#high").fill("100")
        expect(page.locator("#scale")).to_contain_text("100.0 °C")
        assert page.evaluate(PIXELS) != before
        page.set_viewport_size({"width": 360, "height": 740})
        assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_an_estimate_shows_its_error_and_what_was_clipped(page, tmp_path):
    raw = np.full((120, 160), 3000, np.uint16)
    raw[:, 80:] = 4000
    raw[5, 5] = 100
    telemetry = thermdec.Telemetry(thermdec.Spot(80, 0, 40.0), thermdec.Spot(0, 0, 10.0))
    thermdec.record([thermdec.Frame(raw=raw, telemetry=telemetry)], tmp_path / "run.mcap")
    with viewer(tmp_path / "run.mcap") as url:
        page.goto(url)
        for name, text in (("hot", "≈ 40 °C ±2"), ("cold", "< -30 °C"), ("mean", "≈ 25 °C ±?")):
            expect(page.locator(f"#{name}")).to_have_text(text)
        expect(page.locator("#scale")).to_contain_text("≈ 40 °C ±2")
