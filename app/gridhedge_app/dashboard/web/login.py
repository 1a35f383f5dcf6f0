"""The login, and one access check for every route, Panel's own included."""

import secrets
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from panel.auth import cookie_options
from tornado.httputil import HTTPServerRequest
from tornado.routing import Matcher, Rule
from tornado.web import RequestHandler

from gridhedge_app.dashboard.web.access import Access
from gridhedge_app.dashboard.web.logins import COOKIE, Logins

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
        "exclude_cookies": [COOKIE],  # or Bokeh would copy it into the page
        "use_xheaders": access.origin.startswith("https"),  # so that cookies are marked Secure
    }


def guard(application: Any, access: Access, port: int) -> None:
    logins = Logins()
    rules = [Rule(_NotAllowed(logins, access, port), _Refusal)]
    own = _handlers(application.auth_provider, logins) if access.users else []
    application.add_handlers(".*", [*rules, *own])


def _handlers(provider: Any, logins: Logins) -> list[tuple[str, Any]]:
    """Panel's own pages, which then also begin and end a login."""

    class LogIn(provider.login_handler):
        def set_secure_cookie(self, name: str, value: str, **options: Any) -> None:
            super().set_secure_cookie(name, value, **options)
            if name == "user":  # each of Panel's providers sets it once it knows the user
                self.set_cookie(COOKIE, logins.begin(self.request, value), **options)

    class LogOut(provider.logout_handler):
        def get(self) -> None:
            logins.end(self.request)
            self.clear_cookie(COOKIE, **cookie_options(self))
            super().get()

    return [(_LOGIN, LogIn), (_LOGOUT, LogOut)]


class _NotAllowed(Matcher):
    """Matches the requests that must reach no route."""

    def __init__(self, logins: Logins, access: Access, port: int) -> None:
        self._logins, self._users = logins, access.users
        self._hosts = {origin.partition(":")[0] for origin in access.origins(port)}

    def match(self, request: HTTPServerRequest) -> dict[str, Any] | None:
        # Another site's name that resolves to this machine must not read its studies.
        if request.host_name not in self._hosts:
            return _because("The dashboard is not served under this name. See --origin.")
        if not self._users or request.path in (_LOGIN, _LOGOUT):
            return None
        if (user := self._logins.admit(request)) is None:
            return _because("Log in first.", to_login=request.path == "/")
        if user not in self._users:
            return _because(f"{user} is not among the users. Open {_LOGOUT} to change account.")
        return None


def _because(reason: str, to_login: bool = False) -> dict[str, Any]:
    return {"target_kwargs": {"reason": reason, "to_login": to_login}}


class _Refusal(RequestHandler):
    def initialize(self, reason: str, to_login: bool) -> None:
        self._why, self._to_login = reason, to_login  # `_reason` is Tornado's own

    def prepare(self) -> None:
        if self._to_login:
            self.redirect(f"{_LOGIN}?{urlencode({'next': self.request.uri})}")
            return
        self.set_status(403)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(self._why)
