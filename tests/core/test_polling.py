"""The one way to poll, on a loop whose clock moves only when it sleeps."""

import asyncio

import pytest

from hexabase_async.core.polling import Polling


@pytest.fixture
def moments(monkeypatch):
    def moments(polling, look_takes=0):
        now = 100.0

        async def sleep(seconds):
            nonlocal now
            now += seconds

        async def main():
            seen = []
            async for moment in polling:
                seen.append(moment)
                await sleep(look_takes)
            return seen

        monkeypatch.setattr(asyncio, "sleep", sleep)
        with asyncio.Runner() as runner:
            runner.get_loop().time = lambda: now
            return runner.run(main())

    return moments


def test_pauses_double_up_to_the_longest_and_the_last_look_is_at_the_end(moments):
    assert moments(Polling(6, pause=0.5, longest=2)) == [0, 0.5, 1.5, 3.5, 5.5, 6]


def test_the_time_of_a_look_counts(moments):
    assert moments(Polling(6, pause=1), look_takes=3) == [0, 4]


def test_with_no_time_there_is_one_look(moments):
    assert moments(Polling(0)) == [0]
