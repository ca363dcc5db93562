"""The provider's MQTT broker, in the demo's own process."""

import logging
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from amqtt.broker import Broker

from edged.demo.site import HOST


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
