"""Every relative link of the manual leads to a file, and to a heading of that file."""

import re

import pytest

from support import manual
from support.commands import ROOT


def prose(page):
    return re.sub(r"(?ms)^ *```.*?^ *```", "", page.read_text("utf-8"))


def anchors(page):
    """As GitHub names them."""
    found = set()
    for heading in re.findall(r"(?m)^#+ (.+)", prose(page)):
        name = base = re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
        repeats = 0
        while name in found:
            repeats += 1
            name = f"{base}-{repeats}"
        found.add(name)
    return found


def links(page):
    """Each relative link as it is written, with its file and its anchor."""
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        yield link, (page.parent / path).resolve() if path else page, anchor


@pytest.mark.parametrize("page", manual.PAGES, ids=manual.page_name)
def test_the_links_resolve(page):
    broken = [
        link
        for link, file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]
    assert not broken


def test_the_index_lists_every_page():
    index = ROOT / "docs/README.md"
    listed = {file for _, file, _ in links(index)}
    assert {page.resolve() for page in index.parent.rglob("*.md") if page != index} <= listed
