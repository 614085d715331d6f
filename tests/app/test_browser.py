"""The explorer's page in headless Chromium."""

import os
from urllib.parse import urlparse

import psutil
import pytest

import lattice
from support.browser import CURVES, LATTICE, MISSING, browser, enter, explorer, open_tab

pytestmark = pytest.mark.skipif(
    bool(MISSING) and not os.environ.get("LATTICE_REQUIRE_BROWSER"),
    reason=f"the browser tests need {' and '.join(MISSING)}",
)

TIME, OPEN_PREY = f"{CURVES}.time.at(-1)", f"{CURVES}.lattice_1_0.at(-1)"


def press(tab, name):
    tab.get_by_role("button", name=name).click()


def test_a_visit(tmp_path):
    with explorer("--set", "h=0", "--size", "48x64") as address, browser() as context:
        context.set_default_timeout(120_000)
        requested = []
        context.route(
            "**/*",
            lambda route: (
                requested.append(route.request.url),
                route.continue_() if route.request.url.startswith(address) else route.abort(),
            ),
        )
        tab, other = open_tab(context, address), open_tab(context, address)
        tab.bring_to_front()
        start = tab.evaluate(f"Array.from({LATTICE}.image[0])")
        assert len(start) == 48 * 64

        press(tab, "Play")
        tab.wait_for_function(f"{TIME} >= 10")
        assert tab.evaluate(OPEN_PREY) > 0.08
        enter(tab, "kappa", "-1")
        assert "kappa = -1" in tab.get_by_role("alert").inner_text()
        enter(tab, "h", "1/20")
        tab.wait_for_function(f"{OPEN_PREY} < 0.01")
        assert tab.evaluate(f"{CURVES}.time.every((time, k, times) => k == 0 || time > times[k - 1])")

        press(tab, "Pause")
        tab.get_by_role("button", name="Play").wait_for()
        enter(tab, "habitat.reserve", "0.25")
        with tab.expect_download() as download:
            press(tab, "Download model file")
        download.value.save_as(tmp_path / "model.toml")
        expected = lattice.load("rugumisa2012", {"h": 0.05, "habitat.size": (48, 64), "habitat.reserve": 0.25})
        assert lattice.load(tmp_path / "model.toml") == expected

        paused = tab.evaluate(TIME)
        press(tab, "Step")
        tab.wait_for_function(f"{TIME} == {paused + 1}")
        press(tab, "Reset")
        tab.wait_for_function(f"{TIME} == 0 && {LATTICE}.clock[0] == 'time 0'")
        assert tab.evaluate(f"Array.from({LATTICE}.image[0])") == start

        assert (other.evaluate(TIME), other.get_by_label("h", exact=True).input_value()) == (0, "0")
        assert {urlparse(url).netloc for url in requested} == {urlparse(address).netloc}
        listening = [
            connection.laddr.ip
            for child in psutil.Process().children()
            for connection in child.net_connections()
            if connection.status == "LISTEN" and connection.laddr.port == urlparse(address).port
        ]
        assert listening == ["127.0.0.1"]
