"""The explorer in a real headless Chromium. The benchmark uses this too."""

import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from importlib.util import find_spec

_NAMES = ("chromium", "chromium-browser", "google-chrome")
CHROMIUM = next(filter(None, map(shutil.which, _NAMES)), None)
MISSING = [name for name in ("panel", "playwright") if not find_spec(name)] + ([] if CHROMIUM else ["Chromium"])

CURVES = "Bokeh.documents[0].get_model_by_name('curves').data"
LATTICE = "Bokeh.documents[0].get_model_by_name('lattice').data"


@contextmanager
def explorer(*arguments):
    """The address of a running `lattice explore`."""
    command = [sys.executable, "-m", "lattice", "explore", *arguments, "--port", "0", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield next(found[0] for line in server.stdout if (found := re.search(r"http://\S+", line)))
        finally:
            server.terminate()


@contextmanager
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-gpu", "--disable-quic"])
        try:
            yield chromium.new_context(viewport={"width": 1400, "height": 860})
        finally:
            chromium.close()


def open_tab(context, address):
    tab = context.new_page()
    tab.goto(address)
    tab.get_by_role("button", name="Play").wait_for()
    tab.wait_for_function("Bokeh.documents[0].is_idle")
    return tab


def enter(tab, label, text):
    field = tab.get_by_label(label, exact=True)
    field.fill(text)
    field.press("Enter")
