"""The client for blocking code."""

from collections.abc import Mapping, Sequence
from typing import Self, Unpack

from peaktrack._addresses import DEFAULT_ADDRESS
from peaktrack._arguments import StudyOptions
from peaktrack._certificates import File
from peaktrack._channels import DEFAULT_TIMEOUT, Endpoints
from peaktrack._handles import Turn, opening_call, request_id
from peaktrack._study import Study, Trial
from peaktrack._transport import GrpcTransport, Transport
from peaktrack.spec import Goal, ParameterLike, check_name
from peaktrack.v1 import peaktrack_pb2 as pb


class Client:
    """Get one from `peaktrack.connect` or `peaktrack_server.embedded`. Threads may share it."""

    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self._loops: dict[Turn[Trial], Study] = {}

    def study(
        self,
        name: str,
        parameters: Mapping[str, ParameterLike] | None = None,
        goal: Goal | None = None,
        **options: Unpack[StudyOptions],
    ) -> Study:
        """Create a study, or open it if it exists with the same spec. The name alone only opens.

        The other arguments are the fields of `StudySpec`.
        """
        response = self._transport.call(*opening_call(name, parameters, goal, options))
        return Study(self._transport, response.study, self._loops)

    def studies(self) -> list[str]:
        """The names of all studies, sorted."""
        names: list[str] = []
        while True:
            request = pb.ListStudiesRequest(after_name=names[-1] if names else "")
            response = self._transport.call("ListStudies", request)
            names += response.names
            if not response.more:
                return names

    def delete_study(self, name: str) -> None:
        """Delete a study with its history."""
        self._transport.call("DeleteStudy", pb.DeleteStudyRequest(study=check_name(name)))

    def reset_study(self, name: str) -> None:
        """As `Study.reset`, but also for a study too damaged to open."""
        request = pb.ResetStudyRequest(study=check_name(name), request_id=request_id())
        self._transport.call("ResetStudy", request)

    def close(self) -> None:
        """Give up the trials that unfinished `trials()` loops hold, and disconnect."""
        while self._loops:
            turn, study = self._loops.popitem()
            study._leave(turn)
        self._transport.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()


def connect(
    address: str | Sequence[str] = DEFAULT_ADDRESS,
    *,
    token: str | None = None,
    ca: File | None = None,
    cert: File | None = None,
    key: File | None = None,
    timeout: float = DEFAULT_TIMEOUT,
) -> Client:
    """A client for the server at HOST:PORT, or for any of several replicas.

    `ca` is a PEM file of certificates to trust and turns TLS on; `cert` and `key` are the client's
    own. Each call is retried for up to `timeout` seconds, and then raises `Unavailable`.
    """
    return Client(GrpcTransport(Endpoints(address, token, ca, cert, key, timeout)))
