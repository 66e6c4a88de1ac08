import asyncio
import warnings

import pytest

import peaktrack
from support.loops import BOX

IGNORING = {"parameters": BOX, "goal": "maximize", "optimizer": "mqso", "explore": 0}


def test_creating_opening_with_a_spec_and_updating_warn_at_the_callers_line(client, name):
    for call in (
        lambda: client.study(name, **IGNORING),
        lambda: client.study(name, **IGNORING),
        lambda: client.study(name).update({"x": (0, 1)}),
    ):
        with pytest.warns(peaktrack.IgnoredOptionWarning, match="explore") as caught:
            call()
        assert {(w.filename, w.lineno) for w in caught} == {
            (__file__, call.__code__.co_firstlineno)
        }


def test_the_async_client_warns_at_the_callers_line(server, name):
    async def main():
        async with peaktrack.aio.connect(server.address) as client:
            study = await client.study(name, **IGNORING)
            await study.update({"x": (0, 1)})

    with pytest.warns(peaktrack.IgnoredOptionWarning, match="explore") as caught:
        asyncio.run(main())
    first = main.__code__.co_firstlineno
    assert {(w.filename, w.lineno - first) for w in caught} == {(__file__, 2), (__file__, 3)}


def test_a_plain_spec_and_opening_by_name_are_quiet(local):
    with warnings.catch_warnings(action="error", category=peaktrack.IgnoredOptionWarning):
        local.study("plain", BOX, "maximize").update({"x": (0, 1)})
        with pytest.raises(peaktrack.IgnoredOptionWarning):
            local.study("s", **IGNORING)
        assert local.study("s").ask().id == 1
