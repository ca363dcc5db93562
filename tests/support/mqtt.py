"""Brokers for tests, and a subscriber that hears everything."""

import asyncio
import contextlib

import pytest

from edged.errors import UserError
from edged.federation.link import Broker, connect
from tests.rigs.brokers import Mosquitto
from tests.support.system import need


@pytest.fixture
def mosquitto(tmp_path):
    need("mosquitto")
    with Mosquitto(tmp_path) as broker:
        yield broker


async def until(condition, timeout=90):
    async with asyncio.timeout(timeout):
        while not (value := condition()):
            await asyncio.sleep(0.05)
    return value


@contextlib.asynccontextmanager
async def running(*coroutines):
    tasks = [asyncio.create_task(coroutine) for coroutine in coroutines]
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        for result in await asyncio.gather(*tasks, return_exceptions=True):
            if isinstance(result, Exception):
                raise result


@contextlib.asynccontextmanager
async def overhearing(url):
    """A growing list of every packet on the broker, also across the broker's restarts."""
    heard, subscribed = [], asyncio.Event()

    async def listen():
        while True:
            with contextlib.suppress(UserError):
                async with connect(Broker(url), "listener") as link:
                    await link.subscribe("#")
                    subscribed.set()
                    while True:
                        heard.extend(filter(None, [await link.receive(60)]))
            await asyncio.sleep(0.05)

    async with running(listen()):
        await subscribed.wait()
        yield heard
