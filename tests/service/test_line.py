import asyncio

from service.process.line import Line


def served(*, cancelled, as_the_first_ends=False, giving_up=None):
    """The order in which four get their turn, if some are cancelled while the first has it."""

    async def run():
        line, order, done = Line(), [], asyncio.Event()

        def cancel():
            for number in cancelled:
                tasks[number].cancel()

        async def take(number):
            async with line:
                order.append(number)
                await done.wait()
                if number == giving_up:
                    raise asyncio.CancelledError
            if as_the_first_ends and number == 0:
                cancel()

        tasks = [asyncio.create_task(take(number)) for number in range(4)]
        await asyncio.sleep(0)
        assert order == [0]
        if not as_the_first_ends:
            cancel()
        done.set()
        async with asyncio.timeout(10):
            await asyncio.wait(tasks)
            await take(4)
        return order

    return asyncio.run(run())


def test_the_first_comer_is_served_first():
    assert served(cancelled=[]) == [0, 1, 2, 3, 4]
    assert served(cancelled=[1]) == [0, 2, 3, 4]


def test_the_last_comer_goes_after_one_that_gave_up():
    assert served(cancelled=[0]) == [0, 3, 1, 2, 4]
    assert served(cancelled=[0, 3]) == [0, 2, 1, 4]


def test_a_turn_that_comes_too_late_is_passed_on():
    assert served(cancelled=[1], as_the_first_ends=True) == [0, 3, 2, 4]


def test_the_last_comer_never_goes_twice_running():
    assert served(cancelled=[0], giving_up=3) == [0, 3, 1, 2, 4]
