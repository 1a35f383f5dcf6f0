"""Who may use the dashboard. Every server here listens on loopback."""

import json
import re
import signal
import sys
from copy import deepcopy
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread
from urllib.parse import parse_qs, urlsplit

import psutil
import pytest
from bokeh.util.token import get_token_payload
from playwright.sync_api import expect

from dashboard.visitor import Visitor
from gridhedge import InputError
from gridhedge_app.dashboard.web.access import checked_access
from gridhedge_app.dashboard.web.logins import COOKIE

PASSWORD, ORIGIN = "Correct horse", "https://grid.invalid"
DOWNLOAD = "/download/buses.csv?study=solved"
ROUTES = [
    DOWNLOAD,
    "/metadata",
    "/autoload.js?bokeh-autoload-element=1",
    "/static/js/bokeh.min.js",
    "/static/extensions/panel/panel.min.js",
    "/favicon.ico",
]
OAUTH = {"PANEL_OAUTH_PROVIDER": "generic", "PANEL_OAUTH_KEY": "id", "PANEL_OAUTH_SECRET": "hush"}


def users_file(folder, text):
    (folder / "users.json").write_text(text)
    return folder / "users.json"


@pytest.fixture(scope="module")
def guarded(serving, studies, tmp_path_factory):
    folder = tmp_path_factory.mktemp("guarded")
    users = users_file(folder, json.dumps({"ada": PASSWORD}))
    flags = "--users", users, "--origin", ORIGIN
    with serving(folder, studies / "solved", *flags, BOKEH_ALLOW_WS_ORIGIN="*") as process:
        yield process
        process.send_signal(signal.SIGINT)
        assert process.wait() == 0, "Ctrl-C must end the server cleanly."


@pytest.fixture
def ada(guarded):
    visitor = Visitor(guarded.url)
    visitor.log_in("ada", PASSWORD)
    return visitor


@pytest.mark.parametrize(
    ("address", "origin", "users", "environment", "message"),
    [
        ("0.0.0.0", ORIGIN, None, {}, "--address 0.0.0.0 opens.*--users"),
        ("192.0.2.1", None, None, OAUTH, "needs a login"),
        ("127.0.0.1", ORIGIN, None, {}, "--origin https://grid.invalid opens.*--users"),
        ("0.0.0.0", None, '{"a": "b"}', {}, "what URL browsers will open"),
        ("", None, None, {}, "not an IPv4 address"),
        ("::", None, None, {}, "not an IPv4 address"),
        ("127.0.0.1", "https://*.invalid", '{"a": "b"}', {}, "no wildcard"),
        ("127.0.0.1", None, '{"a": "b",\n"c" "hush"}', {}, r"users\.json, line 2: .* not JSON"),
        ("127.0.0.1", None, "{}", {}, "names no users"),
        ("127.0.0.1", None, '["a"]', {}, "names no users"),
        ("127.0.0.1", None, '{"a": "hush", "b": ""}', {}, "user 2: a name or password is empty"),
        ("127.0.0.1", None, '{"a": "b"}', {"PANEL_OAUTH_OPTIONAL": "1"}, "no guests"),
        ("127.0.0.1", None, None, OAUTH, "would admit any account"),
        ("127.0.0.1", None, '["a"]', OAUTH | {"PANEL_OAUTH_SECRET": ""}, "Set PANEL_OAUTH_SECRET"),
        ("127.0.0.1", None, '["a"]', {"PANEL_OAUTH_PROVIDER": "mine"}, "Choose from auth0"),
    ],
)
def test_unsafe_or_incomplete_settings_are_refused(
    address, origin, users, environment, message, tmp_path, monkeypatch
):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(InputError, match=message) as caught:
        checked_access(address, origin, users and users_file(tmp_path, users))
    assert "hush" not in str(caught.value)


def test_the_origins_are_the_servers_own_and_the_one_given(tmp_path):
    users = users_file(tmp_path, '{"a": "b"}')
    local = ["127.0.0.1:80", "localhost:80"]
    assert checked_access("192.0.2.1", None, users).origins(80) == ["192.0.2.1:80", *local]
    everywhere = checked_access("0.0.0.0", "HTTPS://Grid.invalid:443/", users)
    assert everywhere.origins(80) == [*local, "grid.invalid:80"]


def test_every_route_needs_the_login(guarded, ada):
    stranger = Visitor(guarded.url)
    for name, password in (("ada", PASSWORD.lower()), ("ada", ""), ("eve", PASSWORD)):
        stranger.log_in(name, password)
    assert "user" not in stranger.cookies
    stranger.cookies["user"] = "ada"  # unsigned
    assert stranger.get("/").headers["Location"].startswith("/login")
    assert stranger.handshake(ORIGIN) == 403
    for route in ROUTES:
        assert (stranger.get(route).status, ada.get(route).status) == (403, 200), route
    assert PASSWORD not in " ".join(psutil.Process(guarded.pid).cmdline())


def test_only_the_servers_own_names_and_origins_are_served(guarded, ada):
    token = re.search(r'"token":\s*"([^"]+)"', ada.get("/", Host="grid.invalid").text)[1]
    for origin in ("https://other.invalid", "http://127.0.0.1:1", f"{ORIGIN}:8443"):
        assert ada.handshake(origin, token) == 403
    assert ada.handshake(ORIGIN, token) == 101
    assert ada.get("/", Host="other.invalid").status == 403


def test_behind_a_tls_proxy_the_cookie_never_travels_in_the_clear(guarded):
    visitor = Visitor(guarded.url)
    visitor.log_in("ada", PASSWORD, **{"X-Forwarded-Proto": "https"})
    assert visitor.cookies["user"]["secure"]


def test_a_browser_logs_in_reaches_its_link_and_logs_out(guarded, page):
    for password in ("wrong", PASSWORD):
        page.goto(f"{guarded.url}?study=solved&view=downloads")
        page.get_by_label("Name").fill("ada")
        page.get_by_label("Password").fill(password)
        page.get_by_role("button", name="Log in").click()
        expect(page.get_by_text("password is wrong")).to_have_count(int(password != PASSWORD))
    with page.expect_download() as started:
        page.get_by_role("link", name="buses.csv").click()
    assert started.value.path().read_text().startswith("bus,")
    page.get_by_role("link", name="Log out").click()
    page.get_by_role("link", name="Log in again").click()
    expect(page.get_by_label("Password")).to_be_visible()


def log_in(page, url):
    page.goto(url)
    page.get_by_label("Name").fill("ada")
    page.get_by_label("Password").fill(PASSWORD)
    page.get_by_role("button", name="Log in").click()


def test_logging_out_ends_other_tabs_and_the_old_cookies(guarded, page, ada):
    runs = f"{guarded.url}?view=runs"
    log_in(page, runs)
    expect(page.get_by_role("button", name="Run", exact=True)).to_be_enabled()
    copied = Visitor(guarded.url)
    copied.cookies.load("; ".join("{name}={value}".format(**x) for x in page.context.cookies()))
    assert copied.get(DOWNLOAD).status == 200
    with page.context.new_page() as other:
        with other.expect_websocket() as opened:
            other.goto(runs)
        expect(run := other.get_by_role("button", name="Run", exact=True)).to_be_enabled()
        page.get_by_role("link", name="Log out").click()
        expect(other.get_by_text("the login has ended")).to_be_visible()
        assert opened.value.is_closed()
        run.click(force=True)
        assert (copied.get(DOWNLOAD).status, copied.handshake(ORIGIN)) == (403, 403)
        assert ada.get(DOWNLOAD).status == 200, "Her login in another browser goes on."

        log_in(page, runs)
        expect(page.get_by_role("button", name="Run", exact=True)).to_be_enabled()
        expect(page.get_by_label("This run")).to_have_count(0)
    assert copied.get(DOWNLOAD).status == 403


def test_a_new_login_ends_the_browsers_last_and_no_page_holds_its_cookie(guarded, ada):
    copied = Visitor(guarded.url)
    copied.cookies = deepcopy(ada.cookies)
    ada.log_in("ada", PASSWORD)
    assert (copied.get(DOWNLOAD).status, ada.get(DOWNLOAD).status) == (403, 200)
    token = re.search(r'"token":\s*"([^"]+)"', ada.get("/").text)[1]
    assert ada.cookies[COOKIE].value not in str(get_token_payload(token))


class Provider(BaseHTTPRequestHandler):
    """An OAuth provider for which the code, the token and the user's name are one word."""

    def do_POST(self):
        form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        known = form["client_secret"] == [OAUTH["PANEL_OAUTH_SECRET"]]
        self.answer({"access_token": form["code"][0]} if known else {})

    def do_GET(self):
        self.answer({"email": self.headers["Authorization"].split()[1]})

    def answer(self, body):
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())


@pytest.fixture
def provider():
    with HTTPServer(("127.0.0.1", 0), Provider) as server:
        Thread(target=server.serve_forever, args=[0.01]).start()
        url = f"http://127.0.0.1:{server.server_port}/"
        yield OAUTH | {f"PANEL_OAUTH_{part}_URL": url for part in ("AUTHORIZE", "TOKEN", "USER")}
        server.shutdown()


def test_oauth_admits_the_listed_accounts_alone(serving, studies, provider, tmp_path):
    address = "127.0.0.2" if sys.platform == "linux" else "127.0.0.1"
    flags = "--users", users_file(tmp_path, '["ada"]'), "--address", address
    with serving(tmp_path, studies / "solved", *flags, **provider) as server:
        sockets = psutil.Process(server.pid).net_connections()
        assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {address}
        for name, status in (("ada", 200), ("eve", 403)):
            visitor = Visitor(server.url)
            assert visitor.get(DOWNLOAD).status == 403
            asked = visitor.get(visitor.get("/").headers["Location"]).headers["Location"]
            state = parse_qs(urlsplit(asked).query)["state"][0]
            visitor.get(visitor.get(f"/?code={name}&state={state}").headers["Location"])
            assert "user" in visitor.cookies
            assert [visitor.get(route).status for route in ("/", DOWNLOAD)] == [status] * 2
            cookies = deepcopy(visitor.cookies)
            visitor.get("/logout")
            visitor.cookies = cookies
            assert visitor.get(DOWNLOAD).text == "Log in first."
