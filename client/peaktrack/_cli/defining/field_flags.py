"""The flags that follow from the rows of `StudySpec`."""

from collections.abc import Callable, Iterable
from inspect import Parameter, signature
from typing import Annotated, Any, TypeVar

import typer

from peaktrack.spec import ROWS

F = TypeVar("F", bound=Callable[..., None])


def with_flags(fields: Iterable[str], can_unset: bool = False) -> Callable[[F], F]:
    """The command's `**flags` get each FIELD, None unless given, and each `remove_FIELD`."""
    added = []
    for field in fields:
        if (row := ROWS[field]).kind:
            added.append(_flag(field, row.kind | None, None, metavar=row.metavar, help=row.about))
        if can_unset and row.unset:
            switch = f"--remove-{field.replace('_', '-')}"
            added.append(_flag(f"remove_{field}", bool, False, switch, help=row.unset))

    def extend(command: Any) -> Any:
        *own, last, _ = signature(command).parameters.values()
        flags = [*own, *added, last.replace(kind=Parameter.KEYWORD_ONLY)]
        command.__signature__ = signature(command).replace(parameters=flags)
        return command

    return extend


def given(flags: dict[str, Any]) -> dict[str, Any]:
    return {field: flags[field] for field in ROWS if flags.get(field) is not None}


def _flag(name: str, kind: Any, default: object, *names: str, **looks: Any) -> Parameter:
    annotation = Annotated[kind, typer.Option(*names, **looks)]
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
