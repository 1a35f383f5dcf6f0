"""The logins that are in force. Panel keeps none: its signed cookie is good until it expires."""

import asyncio
import secrets
from typing import Any, NamedTuple
from weakref import WeakSet

import panel as pn
from tornado.httputil import HTTPServerRequest
from tornado.iostream import IOStream

COOKIE = "gridhedge_login"

_DAY_SECONDS = 24 * 3600


class _Login(NamedTuple):
    user: str
    tabs: WeakSet[IOStream]  # their websockets, which are checked only as they open


class Logins:
    """Each is one browser's, and is known by a random token in a cookie."""

    def __init__(self) -> None:
        self._logins: dict[str, _Login] = {}

    def begin(self, request: HTTPServerRequest, user: str) -> str:
        """Returns the token. It replaces the browser's last, which could no longer be ended."""
        self.end(request)
        token = secrets.token_urlsafe(32)
        self._logins[token] = _Login(user, WeakSet())
        lifetime = _DAY_SECONDS * pn.config.oauth_expiry
        asyncio.get_running_loop().call_later(lifetime, self._end, token)
        return token

    def admit(self, request: HTTPServerRequest) -> str | None:
        """The name of the request's user. If it opens a websocket, that ends with the login."""
        if (login := self._logins.get(_token(request))) is None:
            return None
        if "Upgrade" in request.headers:
            connection: Any = request.connection
            login.tabs.add(connection.stream)
        return login.user

    def end(self, request: HTTPServerRequest) -> None:
        self._end(_token(request))

    def _end(self, token: str) -> None:
        if login := self._logins.pop(token, None):
            for stream in list(login.tabs):
                stream.close()


def _token(request: HTTPServerRequest) -> str:
    return cookie.value if (cookie := request.cookies.get(COOKIE)) else ""
