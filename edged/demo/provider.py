"""The provider's side of the demo that runs in the demo's own process: the origin and the MQTT broker."""

import logging
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from aiohttp import web
from amqtt.broker import Broker

HOST = "127.0.0.1"


class DemoOrigin:
    """Serves a folder, with ranges, and notes the titles that it is asked for."""

    def __init__(self) -> None:
        self.url = ""
        self._asked: dict[str, None] = {}

    def take_log(self) -> list[str]:
        """The ids asked for since the last call, in order of first request."""
        asked, self._asked = list(self._asked), {}
        return asked

    async def _note(self, request: web.Request, _: web.StreamResponse) -> None:
        video, slash, _file = request.path[1:].partition("/")
        if slash:
            self._asked[video] = None

    @asynccontextmanager
    async def serving(self, folder: Path) -> AsyncIterator[None]:
        app = web.Application()
        app.on_response_prepare.append(self._note)
        app.router.add_static("/", folder)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
        await runner.setup()
        try:
            await web.TCPSite(runner, HOST, 0).start()
            self.url = f"http://{HOST}:{runner.addresses[0][1]}/"
            yield
        finally:
            await runner.cleanup()


@asynccontextmanager
async def running_broker() -> AsyncIterator[str]:
    """Yields its URL."""
    for chatty in ("amqtt", "transitions"):
        logging.getLogger(chatty).setLevel(logging.CRITICAL)
    with socket.create_server((HOST, 0)) as probe:  # amqtt does not say which port it got for port 0
        address = f"{HOST}:{probe.getsockname()[1]}"
    anonymous = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    broker = Broker({"listeners": {"default": {"type": "tcp", "bind": address}}, "plugins": anonymous})
    await broker.start()
    try:
        yield f"mqtt://{address}"
    finally:
        await broker.shutdown()
