"""The examples in the README and the docs run."""

import re
import runpy
from pathlib import Path

import pytest
from click.testing import CliRunner

from thermdec.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLES = [
    pytest.param(code, id=page.name)
    for page in PAGES
    for code in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)
]


@pytest.fixture(scope="module")
def after_the_demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docs")
    assert CliRunner().invoke(main, ["demo", "-o", str(folder / "thermdec-demo")]).exit_code == 0
    return folder


@pytest.mark.parametrize("code", EXAMPLES)
def test_example_runs(code, after_the_demo, monkeypatch):
    monkeypatch.chdir(after_the_demo)
    exec(code, {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_tables_match_the_declarations(page):
    text = page.read_text()
    assert runpy.run_path(str(ROOT / "docs/tables.py"))["with_tables"](text) == text, "run `make docs`"


def test_the_chart_matches_the_table():
    chart = runpy.run_path(str(ROOT / "docs/chart.py"))["chart"]
    assert chart((ROOT / "docs/performance.md").read_text()) == (ROOT / "docs/speed.svg").read_text(), "run `make docs`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, section in re.findall(r"\]\((?!https?:)([^)#]+)#?([^)]*)", page.read_text()):
        path = page.parent / target
        assert path.exists()
        headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE) if section else [""]
        assert section in [re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-")) for heading in headings]
