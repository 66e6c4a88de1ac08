"""What a step is measured against: the bare wire, the bare disk, and Optuna."""

import socket
import sqlite3
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import grpc

from peaktrack._extras import require
from peaktrack_sim.speed.children import child
from peaktrack_sim.speed.steps import PARAMETERS, Step, measure

# About the size of a step's messages, and of its journal entry.
_PAYLOAD = bytes(150)


@contextmanager
def echo() -> Iterator[Step]:
    with child(_serve_echo) as pipe, grpc.insecure_channel(pipe.recv()) as channel:
        call: Any = channel.unary_unary("/bare/Echo")
        yield lambda: call(_PAYLOAD)


@contextmanager
def commit(path: Path) -> Iterator[Step]:
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        connection.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;"
            "CREATE TABLE entries (entry)"
        )
        yield lambda: connection.execute("INSERT INTO entries VALUES (?)", (_PAYLOAD,))


def optuna_on_sqlite(path: Path) -> Step:
    return _optuna_step(f"sqlite:///{path}")


@contextmanager
def optuna_by_proxy(path: Path) -> Iterator[Step]:
    with child(_serve_optuna, path) as pipe:
        storage = _optuna().storages.GrpcStorageProxy(host="127.0.0.1", port=pipe.recv())
        with closing(storage):
            storage.wait_server_ready(120)
            yield _optuna_step(storage)


def _optuna() -> Any:
    optuna = require("optuna", "speed")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
    return optuna


def _optuna_step(storage: object) -> Step:
    """With its default sampler."""
    optuna = _optuna()
    study = optuna.create_study(storage=storage, direction="maximize")
    space = {
        name: optuna.distributions.FloatDistribution(*bounds) for name, bounds in PARAMETERS.items()
    }

    def step() -> None:
        trial = study.ask(space)
        study.tell(trial, measure(trial.number, trial.params))

    return step


def _serve_echo(pipe: Connection) -> None:
    server = grpc.server(ThreadPoolExecutor(4))
    echoing: Any = grpc.unary_unary_rpc_method_handler(lambda request, _: request)
    server.add_generic_rpc_handlers(
        [grpc.method_handlers_generic_handler("bare", {"Echo": echoing})]
    )
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    pipe.send(f"127.0.0.1:{port}")
    server.wait_for_termination()


def _serve_optuna(pipe: Connection, path: Path) -> None:
    storages = _optuna().storages
    storage = storages.get_storage(f"sqlite:///{path}")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    pipe.send(port)
    storages.run_grpc_proxy_server(storage, host="127.0.0.1", port=port)
