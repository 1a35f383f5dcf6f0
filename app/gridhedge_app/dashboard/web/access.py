"""Where the dashboard may listen, and who may use it."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from ipaddress import IPv4Address
from pathlib import Path

import panel as pn

from gridhedge import InputError
from gridhedge.api import read_text

LOOPBACK = "127.0.0.1"
LOCAL_HOSTS = (LOOPBACK, "localhost")

_ORIGIN = re.compile(r"(https?)://([a-z0-9_.-]+)(?::(\d{1,5}))?/?")
_DEFAULT_PORTS = {"http": "80", "https": "443"}
_WITHOUT_SECRET = ("auth_code", "password", "pam")


@dataclass(frozen=True)
class Access:
    """With no `users`, there is no login. With `oauth`, the users have no passwords here."""

    address: str = LOOPBACK
    origin: str = ""  # as a browser writes it: in lower case, and without a default port
    users: Mapping[str, str] = field(default_factory=dict, repr=False)
    oauth: str | None = None

    @property
    def own_host(self) -> str:
        return LOOPBACK if IPv4Address(self.address).is_unspecified else self.address

    def origins(self, port: int) -> list[str]:
        """Each host and port that may stand in a browser's address bar."""
        own = [f"{host}:{port}" for host in dict.fromkeys([self.own_host, *LOCAL_HOSTS])]
        if not (given := self.origin.partition("://")[2]):
            return own
        # Bokeh reads a browser's missing port as 80, even for https, and ours as any port at all.
        return [*own, given if ":" in given else f"{given}:80"]


def checked_access(address: str, origin: str | None, users: Path | None) -> Access:
    """Refuse any way of serving that lets another machine in without a login."""
    try:
        listened = IPv4Address(LOOPBACK if address == "localhost" else address)
    except ValueError:
        raise InputError(
            f"--address {address} is not an IPv4 address. Give one of this machine's, or 0.0.0.0 "
            "for all of them. A host name belongs in --origin."
        ) from None
    origin, host = _origin(origin) if origin is not None else ("", LOOPBACK)
    oauth = _oauth_provider()
    if users is None and not (listened.is_loopback and host in LOCAL_HOSTS):
        flag = f"--origin {origin}" if listened.is_loopback else f"--address {address}"
        raise InputError(
            f"{flag} opens the dashboard to other machines, so it needs a login. Add --users FILE, "
            'where the JSON file holds {"name": "password"}, or a list of names for OAuth.'
        )
    if users is None and oauth:
        raise InputError(
            f"PANEL_OAUTH_PROVIDER is set, and would admit any account at {oauth}. Add --users "
            "FILE with a JSON list of the names to admit, or unset it."
        )
    if listened.is_unspecified and not origin:
        raise InputError(
            f"--address {address} does not say what URL browsers will open. Add it, as in "
            "--origin http://grid.example.org:5006."
        )
    if users is not None and (pn.config.oauth_optional or pn.config.oauth_guest_endpoints):
        raise InputError(
            "The dashboard admits no guests. Unset PANEL_OAUTH_OPTIONAL and "
            "PANEL_OAUTH_GUEST_ENDPOINTS."
        )
    return Access(str(listened), origin, _read_users(users, bool(oauth)) if users else {}, oauth)


def _origin(given: str) -> tuple[str, str]:
    """The origin, and its host."""
    if not (found := _ORIGIN.fullmatch(given.lower())):
        raise InputError(
            f"--origin {given} is not the start of a URL. Give what browsers open, with no path "
            "and no wildcard, as in https://grid.example.org."
        )
    scheme, host, port = found.groups()
    return f"{scheme}://{host}" + f":{port}" * (port not in (None, _DEFAULT_PORTS[scheme])), host


def _oauth_provider() -> str | None:
    from panel.auth import AUTH_PROVIDERS

    if not (provider := pn.config.oauth_provider):
        return None
    if provider not in AUTH_PROVIDERS:
        raise InputError(
            f"PANEL_OAUTH_PROVIDER is {provider!r}. Choose from {', '.join(AUTH_PROVIDERS)}."
        )
    if provider != "pam" and not pn.config.oauth_key:
        raise InputError(f"OAuth with {provider} needs the client's id. Set PANEL_OAUTH_KEY.")
    if provider not in _WITHOUT_SECRET and not pn.config.oauth_secret:
        raise InputError(f"OAuth with {provider} needs a client secret. Set PANEL_OAUTH_SECRET.")
    return provider


def _read_users(path: Path, oauth: bool) -> dict[str, str]:
    """No message quotes the file, which holds passwords."""
    form = '["name@example.org"], for OAuth' if oauth else '{"name": "password"}'
    try:
        listed = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        place = f"{path}, line {error.lineno}"
        raise InputError(f"{place}: this is not JSON. Write the users as in {form}.") from None
    if not listed or not isinstance(listed, list if oauth else dict):
        raise InputError(f"{path}: this names no users. Write them as in {form}.")
    for number, name in enumerate(listed, 1):
        # Tornado strips what is typed, so a blank at either end could never be matched.
        texts = [name] if oauth else [name, listed[name]]
        if not all(isinstance(text, str) and text and text == text.strip() for text in texts):
            raise InputError(
                f"{path}, user {number}: a name or password is empty, unquoted, or has a blank at "
                f"one end. Write it as in {form}."
            )
    return dict.fromkeys(listed, "") if isinstance(listed, list) else listed
