"""`peaktrack create` and `delete`."""

import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from peaktrack._cli import flag_values, output
from peaktrack._cli.connection import AsJson, StudyName, connected
from peaktrack._command_line import new_app
from peaktrack._files.spec_file import read_spec_file, spec_from_tables
from peaktrack.errors import IgnoredOptionWarning, InvalidArgument, NotFound

app = new_app()


def _flag(metavar: str, about: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=about)


@app.command()
def create(
    context: typer.Context,
    name: Annotated[
        str | None, typer.Argument(metavar="STUDY", help="The name, unless the file gives it.")
    ] = None,
    file: Annotated[
        Path | None, _flag("FILE", "A TOML spec. Other flags override it.", "--file", "-f")
    ] = None,
    goal: Annotated[str | None, _flag("maximize|minimize", "Which way is better.")] = None,
    param: Annotated[
        list[str] | None,
        _flag(
            "NAME=LOW:HIGH",
            "A parameter. After commas: start=X, max_step=X, resolution=X, log, int.",
            "--param",
            "-p",
        ),
    ] = None,
    constraint: Annotated[
        list[str] | None,
        _flag("NAME<=LIMIT", "A limit on another outcome; also >=. After a comma: risk=X."),
    ] = None,
    value_limit: Annotated[
        str | None, _flag(">=LIMIT", "A limit on the value; also <=. After a comma: risk=X.")
    ] = None,
    optimizer: Annotated[str | None, _flag("NAME", "[default: auto]")] = None,
    option: Annotated[list[str] | None, _flag("NAME=VALUE", "An optimizer's option.")] = None,
    detector: Annotated[
        str | None, _flag("KIND", "best, archive, sentinels, signal or none.")
    ] = None,
    explore: Annotated[
        float | None, _flag("SHARE", "The share of trials that may go far, 0 to 1.")
    ] = None,
    seed: Annotated[int | None, _flag("N", "Makes the trials repeatable.")] = None,
    trial_timeout: Annotated[
        float | None, _flag("SECONDS", "When an untold trial expires.  [default: 600]")
    ] = None,
    history_limit: Annotated[int | None, _flag("N", "Keep only the newest trials.")] = None,
    as_json: AsJson = False,
) -> None:
    """Create a study. The same spec again changes nothing.

    \b
    Examples:
      peaktrack create injector --goal maximize \\
          -p quad=-2:2,start=0.3,max_step=0.05 -p turns=1:20,int --constraint 'loss<=5'
      peaktrack create --file injector.toml
    """
    name_in_file, fields = read_spec_file(file) if file else (None, {})
    name = name_in_file if name is None else name
    if name is None:
        raise InvalidArgument("the study needs a name: give STUDY, or `name` in the --file")
    single = {
        "goal": goal,
        "optimizer": optimizer,
        "detector": detector,
        "explore": explore,
        "value_limit": None if value_limit is None else flag_values.value_limit_table(value_limit),
        "seed": seed,
        "trial_timeout": trial_timeout,
        "history_limit": history_limit,
    }
    fields |= {field: given for field, given in single.items() if given is not None}
    for field, tables in (
        ("parameters", flag_values.parameter_tables(param or ())),
        ("constraints", flag_values.constraint_tables(constraint or ())),
        ("options", flag_values.optimizer_options(option or ())),
    ):
        fields[field] = {**fields.get(field, {}), **tables}
    spec = _checked(fields, file)
    with connected(context) as client:
        try:
            is_new = not client.study(name)
        except NotFound:
            is_new = True
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", IgnoredOptionWarning)
            study = client.study(name, **spec)
    for warning in caught:
        output.note(f"warning: {warning.message}")
    if as_json:
        output.print_json({"name": name, "created": is_new, "spec": study.spec.model_dump()})
    else:
        output.say(f"created {name}" if is_new else f"{name} exists already, with this spec")


def _checked(fields: dict[str, Any], file: Path | None) -> dict[str, Any]:
    try:
        if not fields["parameters"]:
            raise InvalidArgument("there are no parameters: give --param NAME=LOW:HIGH")
        if "goal" not in fields:
            raise InvalidArgument("the goal is missing: give --goal maximize or --goal minimize")
        return dict(spec_from_tables(fields))
    except InvalidArgument as error:
        raise InvalidArgument(f"{file}: {error}" if file else str(error)) from None


@app.command()
def delete(
    context: typer.Context,
    name: StudyName,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")] = False,
) -> None:
    """Delete a study with its history.

    \b
    Example:
      peaktrack export injector -o injector.csv && peaktrack delete injector --yes
    """
    with connected(context) as client:
        if not yes:
            question = f"Delete {name!r} and its {client.study(name).status().trials} trials?"
            if not sys.stdin.isatty():
                raise InvalidArgument(f"{question} With no terminal to ask on, give --yes")
            if not typer.confirm(question):
                raise typer.Exit(1)
        client.delete_study(name)
    output.say(f"deleted {name}")
