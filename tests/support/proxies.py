"""Real proxies on loopback, and a mock SOCKS server that knows names which nothing else can look up."""

import asyncio
import subprocess
from contextlib import asynccontextmanager, suppress
from typing import NamedTuple

from tests.support.system import free_port, need

USER, PASSWORD = "anna", "s3cret-word"


@asynccontextmanager
async def real_proxy(program, folder, *, port=None, wants_login=True):
    """Yields the address of microsocks or tinyproxy."""
    port = port or free_port()
    if program == "microsocks":
        scheme, arguments = "socks5h", ["-i", "127.0.0.1", "-p", str(port), *["-u", USER, "-P", PASSWORD] * wants_login]
    else:
        login = f"BasicAuth {USER} {PASSWORD}\n" * wants_login
        (folder / "tinyproxy.conf").write_text(f"Listen 127.0.0.1\nPort {port}\nLogLevel Critical\n{login}")
        scheme, arguments = "http", ["-d", "-c", folder / "tinyproxy.conf"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = await asyncio.create_subprocess_exec(need(program), *arguments, **quiet)
    try:
        async with asyncio.timeout(60):
            while not await _listens(port):
                await asyncio.sleep(0.02)
        yield f"{scheme}://127.0.0.1:{port}"
    finally:
        process.kill()
        await process.wait()


async def _listens(port):
    with suppress(ConnectionError):
        _, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.close()
        return True
    return False


class Tunnel(NamedTuple):
    user: str
    host: str
    sent: bytearray


class MockSocks:
    """Like Tor, it takes any user and password. Every name leads to loopback."""

    async def __aenter__(self):
        self.tunnels, self._tasks = [], set()
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        self.address = f"socks5h://127.0.0.1:{self.port}"
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks)

    async def _serve(self, reader, writer):
        async def field(skip=0):
            return await reader.readexactly((await reader.readexactly(skip + 1))[-1])

        self._tasks.add(asyncio.current_task())
        with suppress(ConnectionError, asyncio.IncompleteReadError, asyncio.CancelledError):
            assert 2 in await field(skip=1), "no user is offered"
            writer.write(b"\5\2")
            user, _ = await field(skip=1), await field()
            writer.write(b"\1\0")
            assert await reader.readexactly(4) == b"\5\1\0\3", "no name is given"
            self.tunnels.append(tunnel := Tunnel(user.decode(), (await field()).decode(), bytearray()))
            far_reader, far_writer = await asyncio.open_connection(
                "127.0.0.1", int.from_bytes(await reader.readexactly(2))
            )
            writer.write(b"\5\0\0\1" + bytes(6))
            await asyncio.gather(_pump(reader, far_writer, tunnel.sent), _pump(far_reader, writer, bytearray()))
        writer.close()


async def _pump(reader, writer, copy):
    try:
        while data := await reader.read(1 << 16):
            copy += data
            writer.write(data)
            await writer.drain()
    finally:
        writer.close()
