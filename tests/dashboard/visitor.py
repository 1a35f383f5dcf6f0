"""A client that keeps cookies and follows no redirect."""

from contextlib import closing
from http.client import HTTPConnection
from http.cookies import SimpleCookie
from urllib.parse import urlencode, urlsplit

HANDSHAKE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "A" * 22 + "==",
}


class Visitor:
    def __init__(self, url):
        self._host, self.cookies = urlsplit(url).netloc, SimpleCookie()

    def get(self, path, **headers):
        return self._request("GET", path, None, headers)

    def log_in(self, name, password, **headers):
        form = urlencode({"username": name, "password": password})
        headers["Content-Type"] = "application/x-www-form-urlencoded"
        return self._request("POST", "/login", form, headers)

    def handshake(self, origin, token="none"):
        """The status with which the server answers a websocket from a page at this origin."""
        protocol = {"Sec-WebSocket-Protocol": f"bokeh, {token}"}
        return self.get("/ws", Origin=origin, **HANDSHAKE, **protocol).status

    def _request(self, method, path, body, headers):
        cookies = "; ".join(f"{name}={each.coded_value}" for name, each in self.cookies.items())
        with closing(HTTPConnection(self._host)) as connection:
            connection.request(method, path, body, {"Cookie": cookies} | headers)
            response = connection.getresponse()
            response.text = response.read().decode(errors="replace")
        for cookie in response.headers.get_all("Set-Cookie", []):
            self.cookies.load(cookie)
        return response
