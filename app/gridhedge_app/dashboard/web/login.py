"""The login, and one access check for every route, Panel's own included."""

import secrets
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import panel as pn
from tornado.httputil import HTTPServerRequest
from tornado.routing import Matcher, Rule
from tornado.web import Application, RequestHandler, decode_signed_value

from gridhedge_app.dashboard.web.access import Access

_LOGIN, _LOGOUT = "/login", "/logout"
# Panel's own pages fetch images and fonts from other sites.
_TEMPLATE = str(Path(__file__).with_name("login.html"))


def login_options(access: Access) -> dict[str, Any]:
    """What makes Panel's server ask for a login."""
    if not access.users:
        return {}
    provider = {"oauth_provider": access.oauth} if access.oauth else {"basic_auth": access.users}
    pages = dict.fromkeys(["login_template", "logout_template", "oauth_error_template"], _TEMPLATE)
    return {
        **provider,
        **pages,
        "cookie_secret": secrets.token_urlsafe(32),  # PANEL_COOKIE_SECRET goes before it
        "use_xheaders": access.origin.startswith("https"),  # so that cookies are marked Secure
    }


def guard(application: Application, access: Access, port: int) -> None:
    application.add_handlers(".*", [Rule(_NotAllowed(application, access, port), _Refusal)])


class _NotAllowed(Matcher):
    """Matches the requests that must reach no route."""

    def __init__(self, application: Application, access: Access, port: int) -> None:
        self._secret, self._users = application.settings["cookie_secret"], access.users
        self._hosts = {origin.partition(":")[0] for origin in access.origins(port)}

    def match(self, request: HTTPServerRequest) -> dict[str, Any] | None:
        # Another site's name that resolves to this machine must not read its studies.
        if request.host_name not in self._hosts:
            return _because("The dashboard is not served under this name. See --origin.")
        if not self._users or request.path in (_LOGIN, _LOGOUT):
            return None
        if (user := self._user(request)) is None:
            return _because("Log in first.", to_login=request.path == "/")
        if user not in self._users:
            return _because(f"{user} is not among the users. Open {_LOGOUT} to change account.")
        return None

    def _user(self, request: HTTPServerRequest) -> str | None:
        """Each of Panel's providers leaves the name in this signed cookie."""
        cookie, days = request.cookies.get("user"), pn.config.oauth_expiry
        name = cookie and decode_signed_value(self._secret, "user", cookie.value, days)
        return name.decode() if name else None


def _because(reason: str, to_login: bool = False) -> dict[str, Any]:
    return {"target_kwargs": {"reason": reason, "to_login": to_login}}


class _Refusal(RequestHandler):
    def initialize(self, reason: str, to_login: bool) -> None:
        self._reason, self._to_login = reason, to_login

    def prepare(self) -> None:
        if self._to_login:
            self.redirect(f"{_LOGIN}?{urlencode({'next': self.request.uri})}")
            return
        self.set_status(403)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(self._reason)
