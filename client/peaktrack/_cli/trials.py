"""`peaktrack ask` and `tell`, with which a shell script is the controller."""

from dataclasses import asdict
from typing import Annotated

import typer

from peaktrack._cli import output
from peaktrack._cli.connection import AsJson, StudyName, Worker, opened
from peaktrack._cli.flag_values import numbers_by_name, read_number
from peaktrack._cli.variables import print_assignments, trial_variables
from peaktrack._command_line import new_app
from peaktrack.errors import InvalidArgument

app = new_app()


@app.command()
def ask(
    context: typer.Context,
    name: StudyName,
    worker: Worker = None,
    count: Annotated[int, typer.Option("--count", "-n", min=1, help="How many trials.")] = 1,
    at: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=NUMBER", help="Where the plant stands now, for max_step."),
    ] = None,
    as_json: AsJson = False,
    shell: Annotated[bool, typer.Option("--shell", help="Print assignments for eval.")] = False,
) -> None:
    """Get the next setting to apply and measure.

    \b
    Example:
      eval "$(peaktrack ask oven --shell)"
      peaktrack tell oven "$PEAKTRACK_TRIAL" "$(./measure.sh "$PEAKTRACK_PARAM_HEAT")"
    """
    if shell and (as_json or count > 1):
        raise InvalidArgument("--shell is for one trial, and does not go with --json or --count")
    position = numbers_by_name("--at", at or ())
    with opened(context, name) as study:
        trials = study.ask_batch(count, worker, at=position)
    if shell:
        print_assignments(trial_variables(trials[0]))
    elif as_json:
        for trial in trials:
            fields = ("id", "params", "purpose", "epoch")
            about = {field: getattr(trial, field) for field in fields}
            output.print_json({**about, "study_id": trial._study_id})
    else:
        output.print_table(
            ["trial", "purpose", *trials[0].params],
            ([str(each.id), each.purpose, *map(repr, each.params.values())] for each in trials),
        )


# Otherwise a negative value would be taken for a flag.
@app.command(context_settings={"ignore_unknown_options": True})
def tell(
    context: typer.Context,
    name: StudyName,
    trial: Annotated[int, typer.Argument(metavar="TRIAL", help="The id that ask gave.")],
    value: Annotated[str | None, typer.Argument(metavar="VALUE", help="As measured.")] = None,
    stderr: Annotated[float | None, typer.Option(help="The value's standard error.")] = None,
    actual: Annotated[
        list[str] | None, typer.Option(metavar="NAME=NUMBER", help="A setting as read back.")
    ] = None,
    outcome: Annotated[
        list[str] | None, typer.Option(metavar="NAME=NUMBER", help="Another measured quantity.")
    ] = None,
    fail: Annotated[bool, typer.Option("--fail", help="The point is bad: avoid it.")] = False,
    discard: Annotated[bool, typer.Option("--discard", help="The measurement is void.")] = False,
    cancel: Annotated[bool, typer.Option("--cancel", help="It was never applied.")] = False,
    study_id: Annotated[
        str | None,
        typer.Option(metavar="ID", help="As ask gave it. Refuses a new study of the same name."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Report what became of a trial.

    \b
    Examples:
      peaktrack tell injector 17 -3.25 --outcome loss=1.2 --actual quad=0.31
      peaktrack tell injector 18 --discard
    """
    measured = None if value is None else read_number("VALUE", value)
    if (measured is not None) + fail + discard + cancel != 1:
        raise InvalidArgument("give exactly one of VALUE, --fail, --discard and --cancel")
    if measured is None and stderr is not None:
        raise InvalidArgument("--stderr goes only with a VALUE")
    if outcome and (discard or cancel):
        raise InvalidArgument("--outcome goes only with a VALUE or with --fail")
    if cancel and actual:
        raise InvalidArgument("--actual does not go with --cancel")
    readback = numbers_by_name("--actual", actual or ())
    outcomes = numbers_by_name("--outcome", outcome or ())
    with opened(context, name) as study:
        if study_id:
            study._trials.study_id = study_id
        if measured is not None:
            told = study.tell(trial, measured, stderr=stderr, actual=readback, outcomes=outcomes)
        elif cancel:
            told = study.cancel(trial)
        elif fail:
            told = study.fail(trial, actual=readback, outcomes=outcomes)
        else:
            told = study.discard(trial, actual=readback)
    if as_json:
        output.print_json({"id": trial, **asdict(told)})
    else:
        news = f"; it revealed a change, and epoch {told.epoch} begins" * told.change_detected
        output.say(f"trial {trial} {told.state}{news}")
