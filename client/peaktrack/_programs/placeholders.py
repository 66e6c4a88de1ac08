"""Puts settings into a command's words."""

import difflib
import re
import shlex
from collections.abc import Collection, Mapping, Sequence

from peaktrack._programs.program import CannotStart
from peaktrack._programs.variables import as_word, parameter_variables
from peaktrack.records import Params

_SHELLS = frozenset({"sh", "ash", "bash", "csh", "dash", "fish", "ksh", "mksh", "tcsh", "zsh"})
# These join all their arguments into one line for a shell.
_JOINERS = re.compile(r"ssh|rsh|su|watch|parallel|cmd|powershell|pwsh|.*\.(bat|cmd)")


def fill_in(words: Sequence[str], params: Params) -> list[str]:
    """Other braces stay, as in awk's {print} and the shell's ${name}."""
    # The study may have been given other choices since the command was checked.
    check_choices(words, {n: [x] if isinstance(x, str) else [] for n, x in params.items()})
    placeholder = _placeholder(params)
    return [placeholder.sub(lambda match: as_word(params[match[1]]), word) for word in words]


def check_choices(words: Sequence[str], choices: Mapping[str, Sequence[str]]) -> None:
    """Refuse to put a choice into a script, unless it is plain. `choices` has every parameter."""
    placeholder = _placeholder(choices)
    for index, word in enumerate(words):
        for name in placeholder.findall(word):
            odd = next((choice for choice in choices[name] if not _is_plain(choice)), None)
            is_script = not _is_plain(placeholder.sub("x", word)) or _runs_next_word(words[:index])
            if odd is not None and is_script:
                raise CannotStart(
                    f"{{{name}}} stands in a script, where the choice {odd!r} would be read as "
                    f'code; pass it as an argument, or use "${parameter_variables(choices)[name]}"'
                )


def likely_misspellings(words: Sequence[str], names: Collection[str]) -> dict[str, str]:
    """Placeholders that are nearly a parameter's name, each with that name."""
    used = {found for word in words for found in re.findall(r"(?<!\$)\{(\w+)\}", word)}
    folded = {name.casefold(): name for name in names}
    return {
        found: folded[close]
        for found in sorted(used.difference(names))
        for close in difflib.get_close_matches(found.casefold(), folded, 1, 0.75)
    }


def _placeholder(names: Collection[str]) -> re.Pattern[str]:
    return re.compile(rf"(?<!\$)\{{({'|'.join(map(re.escape, names))})\}}")


def _is_plain(text: str) -> bool:
    return shlex.quote(text) == text


def _runs_next_word(before: Sequence[str]) -> bool:
    programs = [re.split(r"[/\\]", word)[-1].lower().removesuffix(".exe") for word in before]
    if any(map(_JOINERS.fullmatch, programs)):
        return True
    # A shell runs the first word after -c that is no option.
    shells = [index for index, program in enumerate(programs) if program in _SHELLS]
    arguments = before[shells[0] + 1 :] if shells else []
    for index, argument in enumerate(arguments):
        if re.fullmatch(r"-[a-zA-Z]*c[a-zA-Z]*", argument):
            return all(later.startswith(("-", "+")) for later in arguments[index:])
    return False
