import base64
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest

import banachvi as bvi

AWKWARD = '_$x^ </script><script>document.title="ran"</script> & <b>'


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)

    def all(self, name):
        return [attributes for tag, attributes in self.tags if tag == name]


def problem():
    return bvi.VI(bvi.Euclidean(40), lambda x: x - np.arange(40), bvi.Box(upper=np.full(40, 9.0)))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    bvi.compare({AWKWARD: problem()}, {AWKWARD: "popov", "b": "route-generation"}, out=folder)
    return folder


def test_a_comparison_writes_every_figure_and_a_page_that_stands_alone(folder):
    for name in ("iterations", "evaluations", "seconds", "profiles"):
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert b"/Type3" not in (folder / f"{name}.pdf").read_bytes()
    page = Page((folder / "report.html").read_text())
    links = [a[key] for _, a in page.tags for key in ("src", "href") if key in a]
    assert len(links) == 4 and all(link.startswith("data:image/png") for link in links)
    assert page.all("script") == [{"type": "application/json", "id": "record"}]
    assert AWKWARD in page.texts and not page.all("b")


def test_chromium_shows_the_report(folder, tmp_path):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("Chromium is not installed")
    from matplotlib.image import imread

    flags = """--headless --disable-gpu --disable-quic --no-first-run --disable-sync
        --disable-background-networking --disable-component-update --window-size=1200,1200"""
    command = [chromium, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}"]
    command += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command += ["--dump-dom", f"--screenshot={tmp_path / 'page.png'}"]
    command.append((folder / "report.html").as_uri())
    shown = subprocess.run(command, capture_output=True, text=True, timeout=180, check=True).stdout
    assert "<title>Comparison</title>" in shown
    assert {AWKWARD, "converged", "not_applicable"} <= set(Page(shown).texts)
    pixels = imread(tmp_path / "page.png")[:, :, :3]
    curves = np.abs(pixels - np.array([0x00, 0x72, 0xB2]) / 255).max(axis=2) < 0.15
    assert curves.sum() > 100  # so the images were decoded and drawn


def test_the_report_of_a_result(tmp_path):
    result = bvi.solve(problem(), "extragradient")
    result.report(tmp_path / "run.html")
    page = Page((tmp_path / "run.html").read_text())
    assert {result.message, "Box(upper=<array (40,)>)", np.__version__} <= set(page.texts)
    assert base64.b64decode(page.all("img")[0]["src"].partition(",")[2]).startswith(b"\x89PNG")


def test_results_and_problems_print_briefly():
    result = bvi.solve(problem(), "extragradient", max_iter=1, check=False)
    assert str(result).startswith("Not converged: extragradient ended as max_iterations")
    assert re.search(r"\n  iterations +1 \(", str(result))
    assert "(40 in all)" in result._repr_html_()
    assert "Operator(f=&lt;lambda&gt;)" in problem()._repr_html_()
    assert len(str(problem())) < 150
