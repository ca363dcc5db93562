"""The door of the dashboard: every request and WebSocket passes here before Streamlit sees it."""

import asyncio
import hmac
import ipaddress
import secrets
import time
from urllib.parse import parse_qs, urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection, Request
from starlette.responses import HTMLResponse, PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from starlette.websockets import WebSocketClose

COOKIE = "edged_dashboard"
LOGIN_SECONDS = 7 * 86400
WRONG_PASSWORD_PAUSE_SECONDS = 1.0
MAX_FORM_BYTES = 4096
# Whatever a title or a later Streamlit tries, the browser loads nothing from elsewhere. Vega compiles with eval.
CONTENT_POLICY = (
    "default-src 'self' data: blob: 'unsafe-inline' 'unsafe-eval'; form-action 'self'; frame-ancestors 'none'"
)
LOGIN_PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>edged</title>
<style>
:root {{ color-scheme: light dark; font: 1rem/1.5 system-ui, sans-serif }}
form {{ display: grid; gap: .6rem; max-width: 20rem; margin: 18vh auto; padding: 1rem }}
input, button {{ font: inherit; padding: .5rem; border: 1px solid #888; border-radius: .4rem }}
button {{ background: #0f766e; color: white; border: 0 }}
</style>
<form method="post" action="/login">
<h1>edged</h1><p role="status">{message}</p>
<label for="password">Password</label>
<input id="password" name="password" type="password" autocomplete="current-password" autofocus required>
<button>Open the dashboard</button>
</form></html>
"""


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _hostname(host_header: str) -> str:
    try:
        return urlsplit(f"//{host_header}").hostname or ""
    except ValueError:
        return ""


class Guard:
    """ASGI middleware. With a password, only those who know it get in; without, only pages loaded from loopback."""

    def __init__(self, app: ASGIApp, password: str | None) -> None:
        self._app = app
        self._password = password
        self._logins: dict[str, float] = {}  # token -> expiry on the monotonic clock
        self._attempt = asyncio.Lock()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self._app(scope, receive, send)
            return

        async def send_with_policy(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(
                    {"Content-Security-Policy": CONTENT_POLICY, "Referrer-Policy": "same-origin"}
                )
            await send(message)

        connection = HTTPConnection(scope)
        objection = self._objection(connection)
        answer: ASGIApp
        if objection is None and self._is_logged_in(connection):
            answer = self._app
        elif scope["type"] == "websocket":
            answer = WebSocketClose()
        elif objection:
            answer = PlainTextResponse(objection, 403)
        else:
            answer = await self._log_in(Request(scope, receive))
        await answer(scope, receive, send_with_policy)

    def _objection(self, connection: HTTPConnection) -> str | None:
        host = connection.headers.get("host", "")
        # A web page can point its own name at 127.0.0.1 (DNS rebinding), but it cannot change the Host it sends.
        if self._password is None and not is_loopback(_hostname(host)):
            return "Open the dashboard as localhost, or set dashboard.password_file to use another name.\n"
        # Streamlit would let in any page on localhost, and asks a web service for our address to judge the others.
        if connection.headers.get("origin") not in (None, f"http://{host}", f"https://{host}"):
            return "The dashboard does not answer other sites' pages.\n"
        return None

    def _is_logged_in(self, connection: HTTPConnection) -> bool:
        return self._password is None or self._logins.get(connection.cookies.get(COOKIE, ""), 0) > time.monotonic()

    async def _log_in(self, request: Request) -> Response:
        if (request.method, request.url.path) != ("POST", "/login"):
            return _login_page("This dashboard shows viewing history.", 401)
        form = b""
        async for chunk in request.stream():
            form += chunk
            if len(form) > MAX_FORM_BYTES:
                return _login_page("That password is too long.", 413)
        offered = parse_qs(form.decode(errors="replace")).get("password", [""])[0]
        # One attempt at a time, so that parallel guesses are no faster than serial ones.
        async with self._attempt:
            if not hmac.compare_digest(offered.encode(), (self._password or "").encode()):
                await asyncio.sleep(WRONG_PASSWORD_PAUSE_SECONDS)
                return _login_page("Wrong password.", 401)
        return self._welcome()

    def _welcome(self) -> Response:
        now, token = time.monotonic(), secrets.token_urlsafe()
        self._logins = {known: expiry for known, expiry in self._logins.items() if expiry > now}
        self._logins[token] = now + LOGIN_SECONDS
        response = RedirectResponse("/", 303)
        response.set_cookie(COOKIE, token, max_age=LOGIN_SECONDS, httponly=True, samesite="strict")
        return response


def _login_page(message: str, status: int) -> Response:
    return HTMLResponse(LOGIN_PAGE.format(message=message), status, {"Cache-Control": "no-store"})
