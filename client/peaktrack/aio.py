"""The client for asyncio. Each call means what its twin in `peaktrack` means."""

from collections.abc import Mapping, Sequence
from typing import Self, Unpack

from peaktrack._addresses import DEFAULT_ADDRESS
from peaktrack._aio_study import AsyncStudy, AsyncTrial
from peaktrack._aio_transport import AsyncTransport
from peaktrack._arguments import StudyOptions
from peaktrack._certificates import File
from peaktrack._channels import DEFAULT_TIMEOUT, Endpoints
from peaktrack._handles import Turn, opening_call, request_id
from peaktrack.spec import Goal, ParameterLike, check_name
from peaktrack.v1 import peaktrack_pb2 as pb

__all__ = ["AsyncClient", "AsyncStudy", "AsyncTrial", "connect"]


class AsyncClient:
    """Get one from `peaktrack.aio.connect`."""

    def __init__(self, transport: AsyncTransport) -> None:
        self._transport = transport
        self._loops: dict[Turn[AsyncTrial], AsyncStudy] = {}

    async def study(
        self,
        name: str,
        parameters: Mapping[str, ParameterLike] | None = None,
        goal: Goal | None = None,
        **options: Unpack[StudyOptions],
    ) -> AsyncStudy:
        response = await self._transport.call(*opening_call(name, parameters, goal, options))
        return AsyncStudy(self._transport, response.study, self._loops)

    async def studies(self) -> list[str]:
        names: list[str] = []
        while True:
            request = pb.ListStudiesRequest(after_name=names[-1] if names else "")
            response = await self._transport.call("ListStudies", request)
            names += response.names
            if not response.more:
                return names

    async def delete_study(self, name: str) -> None:
        await self._transport.call("DeleteStudy", pb.DeleteStudyRequest(study=check_name(name)))

    async def reset_study(self, name: str) -> None:
        request = pb.ResetStudyRequest(study=check_name(name), request_id=request_id())
        await self._transport.call("ResetStudy", request)

    async def close(self) -> None:
        await self._transport.settle()
        while self._loops:
            turn, study = self._loops.popitem()
            await study._leave(turn)
        await self._transport.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *error: object) -> None:
        await self.close()


def connect(
    address: str | Sequence[str] = DEFAULT_ADDRESS,
    *,
    token: str | None = None,
    ca: File | None = None,
    cert: File | None = None,
    key: File | None = None,
    timeout: float = DEFAULT_TIMEOUT,
) -> AsyncClient:
    """As `peaktrack.connect`. Use it with `async with`."""
    return AsyncClient(AsyncTransport(Endpoints(address, token, ca, cert, key, timeout)))
