import html.parser
import json
import re
import shutil
import subprocess
from pathlib import Path

import jax
import pandas as pd
import pytest

import mosquitojax as mj
from mosquitojax.core.summary import Summary
from mosquitojax.reporting.report import pictures_of, write_report

MARKUP = '<i title="x">Ubá & {{ 7 * 7 }}</i>'
BROWSERS = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
BROWSER = next(BROWSERS, None)
# The report allows no script, so a page around it does the measuring.
FRAMES = """<body><script>
function measure(frame) {
  const page = frame.contentDocument, root = page.documentElement;
  frame.textContent = JSON.stringify({
    overflow: root.scrollWidth - root.clientWidth,
    pictures: [...page.images].map(image => image.naturalWidth > 0 && image.width > 250),
    cut: (table => table.scrollWidth > table.clientWidth)(page.querySelector(".table")),
    fetched: frame.contentWindow.performance.getEntriesByType("resource").length,
    heading: page.querySelector("h1").innerText,
    styled: page.defaultView.getComputedStyle(page.body).maxWidth != "none",
  });
}
</script>
<iframe src="report.html" width="1280" height="800" onload="measure(this)"></iframe>
<iframe src="report.html" width="360" height="800" onload="measure(this)"></iframe>
"""


class Page(html.parser.HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.attributes, self.text = [], [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data


def marked_up():
    table = pd.DataFrame({f"column {MARKUP}": [f"cell {MARKUP}"]}, [f"row {MARKUP}"])
    tables = {f"caption {MARKUP}": table}
    return Summary(f"title {MARKUP}", (f"finding {MARKUP}",), tables, (f"doubt {MARKUP}",))


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    fit = mj.load(Path(__file__).parent / "format_1" / "fit.json")
    first, second = pictures_of(fit, {"fit": {}, "residuals": {}})
    write_report(
        path,
        [(fit.summary(), [first]), (marked_up(), [(f"picture {MARKUP}", second[1])])],
        warnings=[f"warning {MARKUP}"],
        reading=[f"reading {MARKUP}", "a_long_name_" * 20],
        command=f"command {MARKUP}",
        seed=0,
    )
    return path


@pytest.fixture(scope="module")
def page(report):
    return Page(report.read_text(encoding="utf-8"))


def test_it_has_findings_verdicts_and_what_reproduces_it(page):
    for words in (
        "12 observations from 2021-01-03",
        "adult_death",
        "determined",
        "How the data were read",
        "Random seed: 0",
        f"mosquitojax {mj.__version__}",
        f"jax {jax.__version__}",
        "not advice for the field",
    ):
        assert words in page.text


def test_the_text_of_users_stays_text(page):
    places = ["title", "finding", "doubt", "caption", "column", "row", "cell"]
    places += ["warning", "reading", "command"]
    assert [place for place in places if f"{place} {MARKUP}" not in page.text] == []
    assert ("alt", f"picture {MARKUP}") in page.attributes and "i" not in page.tags


def test_it_refers_to_nothing_outside_itself(page):
    sources = [value for name, value in page.attributes if name in ("src", "href", "srcset")]
    assert len(sources) == 2 and all(value.startswith("data:image/png;") for value in sources)
    assert not {"script", "link", "iframe"} & set(page.tags)
    assert "url(" not in page.text and "@import" not in page.text


@pytest.mark.skipif(BROWSER is None, reason="Chromium is not installed")
def test_chromium_shows_it_whole_on_a_desktop_and_a_phone(report, tmp_path):
    (frames := report.with_name("frames.html")).write_text(FRAMES)
    options = [
        "--headless",
        "--no-sandbox",  # It cannot start as root otherwise.
        "--allow-file-access-from-files",
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={tmp_path}",
    ]
    command = [BROWSER, *options, "--dump-dom", frames.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    desktop, phone = map(json.loads, re.findall(r">(\{.*?\})</iframe>", shown))
    assert not desktop.pop("cut") and phone.pop("cut")  # There, a wide table scrolls by itself.
    assert desktop == phone
    assert phone.pop("heading").startswith("Fit of IndoorOutdoor")
    assert phone == {"overflow": 0, "pictures": [True, True], "fetched": 0, "styled": True}


def test_jupyter_shows_a_summary_with_its_text_escaped():
    shown = Page(marked_up()._repr_html_())
    assert shown.text.count(MARKUP) == 7 and "table" in shown.tags and "i" not in shown.tags


def test_jupyter_falls_back_to_shapes_for_a_batch():
    run = mj.load(Path(__file__).parent / "format_1" / "simulation.json")
    batch = jax.tree.map(lambda leaf: leaf[None], run)
    assert "adults" in Page(run._repr_html_()).text
    assert batch._repr_html_() is None and "[1,8,5]" in repr(batch)
