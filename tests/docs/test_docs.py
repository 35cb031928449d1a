"""The examples in the docs run, their links lead somewhere, and the option reference is current."""

import doctest
import re
import runpy
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
SOURCES = [
    path for path in sorted((ROOT / "pyodecomp").rglob("*.py")) if ">>> " in path.read_text()
]


def text(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLE.search(text(p))], ids=lambda p: p.stem
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {"__name__": "__main__"}
    for example in EXAMPLE.finditer(text(page)):
        blank = "\n" * text(page).count("\n", 0, example.start(1))
        exec(compile(blank + example[1], str(page), "exec"), names)
    assert len(names) > 2


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: path.stem)
def test_docstrings_run(path):
    module = import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
    failed, attempted = doctest.testmod(module)
    assert attempted and not failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(
        r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", EXAMPLE.sub("", text(page))
    ):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(target).lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in text(PAGES[0])] == []


def test_the_option_reference_is_current():
    page = runpy.run_path(str(ROOT / "docs" / "generate_options.py"))["page"]()
    assert text(ROOT / "docs" / "options.md") == page, "Run python docs/generate_options.py"
