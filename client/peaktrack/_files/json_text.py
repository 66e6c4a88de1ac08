"""JSON that any parser accepts."""

import json
import re

_STRING_OR_INFINITY = re.compile(r'("(?:[^"\\]|\\.)*")|Infinity')


def json_text(data: object) -> str:
    """JSON has no word for infinity, but Python and JavaScript read the number 1e999 as that."""
    text = json.dumps(data)
    if "Infinity" not in text:
        return text
    return _STRING_OR_INFINITY.sub(lambda match: match[1] or "1e999", text)
