"""The constants that the explanations of `auto` quote, as `NAME` = value, are those of the code."""

import re
from importlib import import_module

import pytest

from support.commands import ROOT


@pytest.mark.parametrize(("page", "fewest"), [("model.md", 2), ("auto.md", 5)])
def test_each_quoted_constant_is_in_a_file_that_the_page_links(page, fewest):
    text = (ROOT / "docs/explanation" / page).read_text("utf-8")
    files = set(re.findall(r"server/(peaktrack_server/[\w/]+)\.py", text))
    modules = [import_module(file.replace("/", ".")) for file in files]
    quoted = re.findall(r"`([A-Z_]+)` = (\d+(?:\.\d+)?)", text)
    assert len(quoted) > fewest
    wrong = [
        (name, value)
        for name, value in quoted
        if all(getattr(module, name, None) != float(value) for module in modules)
    ]
    assert not wrong
