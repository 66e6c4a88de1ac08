"""Names that people mistype."""

import difflib
from collections.abc import Collection

from peaktrack.errors import InvalidArgument

_MOST_LISTED = 20


def check_known(name: str, known: Collection[str]) -> None:
    if name not in known:
        raise InvalidArgument(unknown(name, known))


def unknown(name: str, known: Collection[str]) -> str:
    """Words for an error: the nearest valid name, or else the valid ones."""
    shown = {each.casefold(): each if each.isidentifier() else repr(each) for each in known}
    if close := difflib.get_close_matches(name.casefold(), shown, 1):
        return f"{name!r:.80} is unknown; did you mean {shown[close[0]]}?"
    listed = ", ".join([*shown.values()][:_MOST_LISTED]) + ", ..." * (len(shown) > _MOST_LISTED)
    return f"{name!r:.80} is unknown; there are {listed or 'none'}"
