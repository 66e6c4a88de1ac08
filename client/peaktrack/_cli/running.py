"""`peaktrack run`: the control loop around any program."""

import itertools
import math
import os
import shlex
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Annotated, NamedTuple

import typer

from peaktrack._cli import output
from peaktrack._cli.connection import AsJson, StudyName, Worker, opened_for_long
from peaktrack._cli.interruption import Interruption
from peaktrack._cli.program import CannotStart, Ending, fill_in, likely_misspellings, run_program
from peaktrack._cli.readings import Unreadable, read_outcomes, read_result
from peaktrack._cli.variables import trial_variables
from peaktrack._command_line import new_app
from peaktrack._study import Study, Trial
from peaktrack.errors import Error, InvalidArgument
from peaktrack.records import TellResult, TrialState

app = new_app()

# EX_TEMPFAIL in sysexits.h.
_VOID_STATUS = 75


@app.command()
def run(
    context: typer.Context,
    name: StudyName,
    command: Annotated[
        list[str],
        typer.Argument(metavar="COMMAND", help="After --. It measures, and prints the value."),
    ],
    trials: Annotated[
        int | None, typer.Option("--trials", "-n", min=1, help="Stop after so many.")
    ] = None,
    apply: Annotated[
        str | None,
        typer.Option(metavar="'COMMAND'", help="Applies the setting, before --settle and COMMAND."),
    ] = None,
    settle: Annotated[
        float, typer.Option(metavar="SECONDS", help="How long to wait before each COMMAND.")
    ] = 0.0,
    timeout: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help="Stop a command that takes longer.  [default: the study's trial_timeout]",
        ),
    ] = None,
    max_failures: Annotated[
        int, typer.Option(min=0, help="Give up after so many in a row with no value; 0 for never.")
    ] = 10,
    worker: Worker = None,
    as_json: AsJson = False,
) -> None:
    """Run the control loop on a program, until Ctrl-C.

    Each {name} in the command becomes that parameter's setting, which is also in the variable
    PEAKTRACK_PARAM_NAME. The last number that the command prints is the value. If it exits with
    an error or runs out of time, the trial fails; exit status 75 discards the trial instead.

    \b
    Examples:
      peaktrack run oven -- ./measure.sh {heat}
      peaktrack run oven --apply './set-heat {heat}' --settle 30 --timeout 5 -- ./read-yield
    """
    if not 0 <= settle < math.inf:
        raise InvalidArgument(f"--settle must be a number of seconds from 0 up, not {settle}")
    if timeout is not None and not timeout > 0:
        raise InvalidArgument(f"--timeout must be a number of seconds above 0, not {timeout}")
    applying = _split(apply or "")
    with opened_for_long(context, name) as study, Interruption() as interruption:
        for typed, meant in likely_misspellings(applying + command, study.spec.parameters).items():
            output.note(f"{{{typed}}} is passed on as it is; did you mean {{{meant}}}?")
        if settle >= study.spec.trial_timeout:
            raise InvalidArgument(
                f"--settle {settle:g} outlasts the study's trial_timeout of "
                f"{study.spec.trial_timeout:g} s, so every trial would expire; "
                "create the study with a longer --trial-timeout"
            )
        limit = timeout or study.spec.trial_timeout
        controller = _Controller(study, applying, settle, command, limit, interruption)
        failures = 0
        for done in itertools.count(1):
            trial = study.ask(worker)
            outcome = controller.carry_out(trial)
            _report(trial, outcome, as_json)
            failures = failures + 1 if outcome.value is None else 0
            if interruption:
                break
            if failures and failures in (max_failures, trials):
                raise Error(f"no value from {failures} trial(s) in a row: {outcome.problem}")
            if done == trials:
                break
        if not as_json:
            best = study.recommendation()
            output.say(f"best now: {output.setting(best.params)} -> {output.estimate(best)}")
    if interruption:
        raise typer.Exit(128 + interruption.signal_number)


class _Outcome(NamedTuple):
    told: TellResult
    value: float | None = None
    problem: str | None = None


@dataclass
class _Controller:
    study: Study
    applying: list[str]
    settle: float
    measuring: list[str]
    timeout: float
    interruption: Interruption
    # Whether the present trial may have reached the system, from where max_step then counts.
    _is_applied: bool = False

    def carry_out(self, trial: Trial) -> _Outcome:
        """Whatever happens, the trial is not left open."""
        self._is_applied = False
        try:
            return self._apply_and_measure(trial)
        except CannotStart:
            with suppress(Error):
                self._give_up(trial)
            raise

    def _apply_and_measure(self, trial: Trial) -> _Outcome:
        for words, delay in ((self.applying, 0.0), (self.measuring, self.settle)):
            self.interruption.sleep(delay)
            if self.interruption:
                return self._give_up(trial)
            if words:
                variables = {"PEAKTRACK_STUDY": self.study.name, **trial_variables(trial)}
                filled = fill_in(words, trial.params)
                ending = run_program(filled, variables, self.timeout, self.interruption)
                self._is_applied = True
                if ending.status != 0:
                    return self._close_unmeasured(trial, words[0], ending)
        try:
            reading = read_result(ending.printed, self.study.spec)
            told = trial.tell(**asdict(reading))
        except (Unreadable, InvalidArgument) as error:
            return _Outcome(trial.discard(), problem=str(error))
        if not math.isfinite(reading.value):
            return _Outcome(told, problem=f"it printed {reading.value}")
        return _Outcome(told, reading.value)

    def _close_unmeasured(self, trial: Trial, program: str, ending: Ending) -> _Outcome:
        if self.interruption:
            return self._give_up(trial)
        if ending.status is None:
            return _Outcome(trial.fail(), problem=f"{program} timed out after {self.timeout:g} s")
        if ending.status == _VOID_STATUS:
            told = trial.discard()
        else:
            # A program that was killed may have stopped in the middle of a number.
            printed = ending.printed if ending.status > 0 else ""
            told = trial.fail(outcomes=read_outcomes(printed, self.study.spec))
        how = "exited with status" if ending.status > 0 else "was ended by signal"
        return _Outcome(told, problem=f"{program} {how} {abs(ending.status)}")

    def _give_up(self, trial: Trial) -> _Outcome:
        told = trial.discard() if self._is_applied else self.study.cancel(trial)
        return _Outcome(told, problem="interrupted")


def _split(command: str) -> list[str]:
    try:
        return shlex.split(command, posix=os.name != "nt")
    except ValueError as error:
        raise InvalidArgument(f"--apply: {str(error).lower()}") from None


def _report(trial: Trial, outcome: _Outcome, as_json: bool) -> None:
    told, value, problem = outcome
    if as_json:
        asked = {"id": trial.id, "params": trial.params, "purpose": trial.purpose}
        output.print_json({**asked, "value": value, **asdict(told), "problem": problem})
        return
    result = f"{told.state} ({problem})" if value is None else output.number(value)
    news = "  (change detected)" * told.change_detected
    news += "  (late: the study's trial_timeout is too short)" * (told.state == TrialState.LATE)
    output.say(output.trial_line(trial.id, trial.purpose, trial.params, result) + news)
