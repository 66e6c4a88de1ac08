"""The `peaktrack-server` command."""

import logging
import signal
import threading
from contextlib import ExitStack, closing
from typing import Annotated

import typer

from peaktrack._addresses import DEFAULT_ADDRESS, split_address
from peaktrack._command_line import new_app, run_app
from peaktrack_server.service.api import Api
from peaktrack_server.service.grpc_server import GrpcServer
from peaktrack_server.service.service import Service
from peaktrack_server.store import open_store

app = new_app()


@app.command()
def serve(
    listen: Annotated[
        str, typer.Option(envvar="PEAKTRACK_LISTEN", help="HOST:PORT; port 0 picks a free one.")
    ] = DEFAULT_ADDRESS,
    store: Annotated[
        str, typer.Option(envvar="PEAKTRACK_STORE", help="An SQLite file, or :memory:.")
    ] = "peaktrack.db",
) -> None:
    """Serve ask/tell optimization over gRPC until SIGTERM or Ctrl-C."""
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    host, _ = split_address(listen, "--listen")
    with ExitStack() as stack:
        service = stack.enter_context(closing(Service(open_store(store))))
        server = GrpcServer(Api(service), listen)
        stack.callback(server.stop)
        print(f"listening on {host}:{server.port}", flush=True)
        # A signal that lands on another thread is handled only when this one wakes.
        while not stop.wait(0.2):
            pass


def main() -> None:
    run_app(app, "peaktrack-server")
