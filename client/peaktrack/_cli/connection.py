"""The flags that say which server to use, and the arguments that most commands share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Annotated

import typer

from peaktrack._client import Client, connect
from peaktrack._study import Study
from peaktrack._transport.addresses import DEFAULT_ADDRESS
from peaktrack.errors import Unavailable

StudyName = Annotated[str, typer.Argument(metavar="STUDY", help="The study's name.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]
Worker = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="A name for this controller: it gets its open trial back."),
]

_TIMEOUT = 10.0
# Work that is under way should outlast a restart of the server.
_PATIENT_TIMEOUT = 120.0


def choose_server(
    context: typer.Context,
    server: Annotated[
        str,
        typer.Option(
            envvar="PEAKTRACK_SERVER", metavar="ADDRESS", help="HOST:PORT; commas between replicas."
        ),
    ] = DEFAULT_ADDRESS,
    token: Annotated[
        str | None,
        typer.Option(envvar="PEAKTRACK_TOKEN", help="Prefer the variable: others can see flags."),
    ] = None,
    ca: Annotated[
        Path | None,
        typer.Option(envvar="PEAKTRACK_CA", help="Certificates to trust (PEM). Turns TLS on."),
    ] = None,
    cert: Annotated[
        Path | None, typer.Option(envvar="PEAKTRACK_CERT", help="This client's certificate.")
    ] = None,
    key: Annotated[
        Path | None, typer.Option(envvar="PEAKTRACK_KEY", help="That certificate's private key.")
    ] = None,
    server_timeout: Annotated[
        float | None,
        typer.Option(
            envvar="PEAKTRACK_SERVER_TIMEOUT",
            metavar="SECONDS",
            help="How long to keep trying a server that is away.  "
            f"[default: {_TIMEOUT:g}; {_PATIENT_TIMEOUT:g} once a long command is under way]",
        ),
    ] = None,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    if version:
        print(f"peaktrack {metadata.version('peaktrack')}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())

    def open_client(usual_timeout: float) -> Client:
        timeout = usual_timeout if server_timeout is None else server_timeout
        secret = token and token.strip()
        return connect(server, token=secret, ca=ca, cert=cert, key=key, timeout=timeout)

    context.obj = open_client


@contextmanager
def connected(context: typer.Context) -> Iterator[Client]:
    try:
        with context.obj(_TIMEOUT) as client:
            yield client
    except Unavailable as error:
        # A port that wants TLS or a client certificate just hangs up.
        has_hung_up = any(words in str(error) for words in ("Socket closed", "reset by peer"))
        doubt = (
            "does the server need --ca or --cert" if has_hung_up else "is peaktrack-server running"
        )
        raise Unavailable(f"{doubt}? {error}") from None


@contextmanager
def opened(context: typer.Context, name: str) -> Iterator[Study]:
    with connected(context) as client:
        yield client.study(name)


@contextmanager
def opened_for_long(context: typer.Context, name: str) -> Iterator[Study]:
    """Says soon if there is no server at all, but then waits for one that goes away."""
    with connected(context) as client:
        client.study(name)
    open_client: Callable[[float], Client] = context.obj
    with open_client(_PATIENT_TIMEOUT) as client:
        yield client.study(name)
