"""The constants that the explanation of `auto` quotes, as `NAME` = value, are those of the code."""

import re
from importlib import import_module

from support.commands import ROOT

PAGE = ROOT / "docs/explanation/following.md"


def test_each_quoted_constant_is_in_a_file_that_the_page_links():
    text = PAGE.read_text("utf-8")
    files = set(re.findall(r"server/(peaktrack_server/[\w/]+)\.py", text))
    modules = [import_module(file.replace("/", ".")) for file in files]
    quoted = re.findall(r"`([A-Z_]+)` = (\d+(?:\.\d+)?)", text)
    assert len(quoted) > 25
    wrong = [
        (name, value)
        for name, value in quoted
        if all(getattr(module, name, None) != float(value) for module in modules)
    ]
    assert not wrong
