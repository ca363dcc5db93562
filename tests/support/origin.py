"""A recording origin that misbehaves as a test tells it to."""

import asyncio

from aiohttp import web

from tests.rigs.link import RecordingOrigin


class FaultyOrigin(RecordingOrigin):
    """`faults[path]` answers in place of the file. Each is a coroutine function of (origin, request, exchange)."""

    def __init__(self, files=(), **link):
        super().__init__(dict(files), **link)
        self.faults = {}

    async def answer(self, request, exchange):
        return await self.faults.get(exchange.path, behave)(self, request, exchange)

    def asked(self, path):
        return [exchange for exchange in self.log if exchange.path == path]

    def paths(self):
        return {exchange.path for exchange in self.log}


behave = RecordingOrigin.answer


def times(count, fault, after=0):
    """`fault` for `count` requests, once `after` have been answered well."""

    async def answer(origin, request, exchange):
        is_due = after < len(origin.asked(exchange.path)) <= after + count
        return await (fault if is_due else behave)(origin, request, exchange)

    return answer


def status(code, **headers):
    async def answer(origin, request, exchange):
        return web.Response(status=code, headers={name.replace("_", "-"): value for name, value in headers.items()})

    return answer


def held_until(event, fault=behave):
    async def answer(origin, request, exchange):
        await event.wait()
        return await fault(origin, request, exchange)

    return answer


async def stall(origin, request, exchange):
    await asyncio.Event().wait()


def cut_after(size):
    async def answer(origin, request, exchange):
        response, body = origin.describe(request, exchange)
        await origin.send(request, exchange, response, body[:size])
        await asyncio.sleep(0.02)
        request.transport.close()
        return response

    return answer


async def ignore_range(origin, request, exchange):
    return await behave(origin, request.clone(headers={}), exchange)


async def send_no_length(origin, request, exchange):
    response = web.StreamResponse()
    await origin.send(request, exchange, response, memoryview(origin.files[exchange.path]))
    return response


async def hide_total(origin, request, exchange):
    response, body = origin.describe(request, exchange)
    if body:
        response.headers["Content-Range"] = response.headers["Content-Range"].partition("/")[0] + "/*"
    await origin.send(request, exchange, response, body)
    return response


def end_by_closing(size=None):
    async def answer(origin, request, exchange):
        request.transport.write(b"HTTP/1.0 200 OK\r\n\r\n" + origin.files[exchange.path][:size])
        request.transport.close()
        return web.Response()

    return answer
