"""What the three commands share: errors are one line, and the exit code says which kind."""

import os
import sys

import typer
from pydantic import ValidationError

from peaktrack import _limits, errors
from peaktrack.spec import explain

EXIT_CODES: dict[type[errors.Error], int] = {
    errors.InvalidArgument: 2,
    errors.NotFound: 3,
    errors.Conflict: 4,
    errors.Unavailable: 5,
    errors.PermissionDenied: 6,
    errors.LimitExceeded: 7,
    errors.DataLoss: 8,
}


def new_app(description: str | None = None) -> typer.Typer:
    return typer.Typer(
        help=description,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )


def run_app(app: typer.Typer, name: str) -> None:
    try:
        # Standing alone, typer would print four lines for a misspelt flag.
        status = app(prog_name=name, standalone_mode=False)
        sys.stdout.flush()
        sys.exit(status)
    except BrokenPipeError:
        # As in `peaktrack export | head`. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
    except typer.Abort:
        sys.exit(130)
    except typer.TyperException as error:
        warn(name, f"{' '.join(error.format_message().split())} ({_usage_advice(error, name)})")
        sys.exit(error.exit_code)
    except (errors.Error, ValidationError, OSError) as caught:
        problem = explain(caught) if isinstance(caught, ValidationError) else caught
        warn(name, str(problem))
        codes = (code for kind, code in EXIT_CODES.items() if isinstance(problem, kind))
        sys.exit(next(codes, 1))


def _usage_advice(error: typer.TyperException, name: str) -> str:
    context, flag = getattr(error, "ctx", None), getattr(error, "option_name", None)
    if context and context.parent and any(flag in p.opts for p in context.parent.command.params):
        return f"{flag} goes directly after {name}"
    return f"see {context.command_path if context else name} --help"


def warn(name: str, message: str) -> None:
    print(f"{name}: {printable(' '.join(message.splitlines()))}", file=sys.stderr)


def printable(text: str) -> str:
    """Text that cannot steer a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def as_reason(text: str) -> str:
    """Any text, made fit to be the reason that a trial or an event carries."""
    return printable(text)[: _limits.REASON_LENGTH]
