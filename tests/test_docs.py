"""The code in the README and the manual runs, and the manual covers what is public."""

import re
import tomllib
from pathlib import Path

import pytest
from matplotlib import pyplot

import mosquitojax as mj

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^(<!-- not run -->\n)?```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


def text_of(name):
    return (ROOT / name).read_text(encoding="utf-8")


def blocks_of(name):
    """Each block that should run, padded so that a traceback names the page's own line."""
    text = text_of(name)
    found = [block for block in BLOCK.finditer(text) if not block[1]]
    return ["\n" * text.count("\n", 0, block.start(2)) + block[2] for block in found]


PAGES = ["README.md", *sorted(p.relative_to(ROOT).as_posix() for p in ROOT.glob("docs/**/*.md"))]


@pytest.mark.filterwarnings("default::mosquitojax.MosquitoJaxWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks_of(page)])
@pytest.mark.slow
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pooch.retrieve", lambda url, *_: pytest.skip(f"it would download {url}"))
    namespace = {"__name__": "__main__"}
    for block in blocks_of(page):
        exec(compile(block, ROOT / page, "exec"), namespace)
    pyplot.close("all")


def test_code_that_is_not_run_is_python_and_uses_public_names():
    for page in PAGES:
        for block in BLOCK.finditer(text_of(page)):
            compile(block[2], page, "exec")
        assert set(re.findall(r"\bmj\.(\w+)", text_of(page))) <= set(mj.__all__), page


def test_the_links_of_the_readme_lead_to_files():
    for page in ("README.md", "CONTRIBUTING.md"):
        links = re.findall(r"\]\((?!https?:)([^)#]+)", text_of(page))
        assert links and [link for link in links if not (ROOT / link).exists()] == []


def test_the_reference_has_every_public_name():
    listed = set(re.findall(r"^::: (\S+)", text_of("docs/api.md"), re.MULTILINE))
    names = {part for path in listed for part in path.split(".")}
    assert {*mj.__all__, *mj.models.__all__, *mj.solvers.__all__, *mj.studies.__all__} <= names


@pytest.mark.parametrize("name", mj.models.__all__)
def test_the_page_of_models_names_each_state_and_control(name):
    model = getattr(mj.models, name)
    section = text_of("docs/models.md").split(f"\n## {name}\n")[1].split("\n## ")[0]
    named = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", section))))
    assert {*model.states, *model.controls, *model.outputs()} <= named


def test_the_version_is_the_same_everywhere():
    assert tomllib.loads(text_of("pyproject.toml"))["project"]["version"] == mj.__version__
    assert f"\nversion: {mj.__version__}\n" in text_of("CITATION.cff")
