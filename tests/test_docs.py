import re
from pathlib import Path

import pytest
from matplotlib import pyplot

import fracpipe
from fracpipe import plots

ROOT = Path(__file__).parents[1]
METHODS = sorted(ROOT.glob("docs/methods/*.md"))
PAGES = [*sorted(ROOT.glob("*.md")), ROOT / "config/README.md", *sorted(ROOT.glob("docs/*.md")), *METHODS]


def examples(page):
    return re.findall(
        r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), flags=re.DOTALL | re.MULTILINE
    )


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), flags=re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_of_a_page_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in examples(page):
        exec(compile(example, page.name, "exec"), names)
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_within_the_manual_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), f"{target}#{anchor}"


def test_the_overview_of_the_methods_lists_each_of_their_pages():
    overview = (ROOT / "docs/methods.md").read_text(encoding="utf-8")
    listed = re.findall(r"^\| \[[^]]*\]\(methods/([^)#]*)\)", overview, flags=re.MULTILINE)
    assert {page.name for page in METHODS} <= set(listed)


def test_the_reference_lists_each_public_name_once():
    page = (ROOT / "docs/site/reference.rst").read_text(encoding="utf-8")
    listed = re.findall(r"^   (\w+)$", page, flags=re.MULTILINE)
    assert sorted(listed) == sorted([*fracpipe.__all__, *plots.__all__])
