"""A list that the server gives a page at a time."""

from collections.abc import AsyncIterator, Callable, Iterator
from typing import Any, Generic, TypeVar

from peaktrack._calls.link import Link, complete
from peaktrack.errors import NotFound

T = TypeVar("T")


class Pages(Generic[T]):
    """Iterate over it once, in the way that suits its link."""

    def __init__(
        self, link: Link, method: str, request: Any, field: str, read: Callable[[Any], T]
    ) -> None:
        self._link, self._method, self._request = link, method, request
        self._field, self._read = field, read
        self._has_more, self._study_id = True, ""

    def __iter__(self) -> Iterator[T]:
        while self._has_more:
            yield from complete(self._next_page())

    async def __aiter__(self) -> AsyncIterator[T]:
        while self._has_more:
            for item in await self._next_page():
                yield item

    async def _next_page(self) -> Iterator[T]:
        response = await self._link.call(self._method, self._request)
        if self._study_id and response.study_id not in ("", self._study_id):
            raise NotFound(f"the study {self._request.study!r} was deleted while it was being read")
        self._study_id = self._study_id or response.study_id
        messages, self._has_more = getattr(response, self._field), response.more
        if self._has_more:
            self._request.after_id = messages[-1].id
        return map(self._read, messages)
