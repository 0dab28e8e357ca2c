"""What the manual names exists: its links, and the source files and functions of its routes."""

import re

import pytest

from harness import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
SOURCE = r"(?:base|store|fs|net|raft|node|client|fuse|web|cli|tests|cluster|\.ci)/[\w/.-]*"


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@each_page
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


@each_page
def test_named_source_files_exist(page):
    names = re.findall(rf"`({SOURCE}(?:\.[ch]|\.py|/))`", page.read_text())
    assert [name for name in names if "NAME" not in name and not (ROOT / name).exists()] == []


def test_each_step_of_the_routes_names_a_function_of_its_file():
    text = (ROOT / "docs/architecture.md").read_text()
    rows = re.findall(r"^\| \d+ \| (.*?) \|", text, re.M)
    assert len(rows) > 30
    for row in rows:
        name, function = re.fullmatch(r"`(\S+)` `(\w+)`", row).groups()
        assert re.search(rf"^\w[^(;]*\b{function}\(", (ROOT / name).read_text(), re.M), row
