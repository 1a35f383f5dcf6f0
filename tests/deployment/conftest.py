"""Several hosts on one machine. Nothing here listens or sends outside their network namespaces."""

import os
import re
import shutil
import signal
import subprocess
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

import support

MANUAL = Path(__file__).parents[2] / "docs" / "clusters.md"
# Each host sees an empty folder in place of the others'.
HIDING = 'for each in $OTHERS; do mount -t tmpfs none "$each"; done; exec "$@"'


def ip(*arguments):
    done = subprocess.run(["ip", *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


class Host:
    def __init__(self, network, name, address):
        self.namespace, self.address = f"gridhedge-{os.getpid()}-{name}", address
        self._network, self.folder, self.environment = network, network.folder / name, {}
        self.folder.mkdir()
        ip("netns", "add", self.namespace)
        network.callback(self._remove)
        self.ip("link", "set", "lo", "up")

    def ip(self, *arguments):
        ip("-n", self.namespace, *arguments)

    def command(self, *arguments):
        others = " ".join(str(x) for x in self._network.folder.iterdir() if x != self.folder)
        entering = "ip", "netns", "exec", self.namespace, "env", f"OTHERS={others}"
        return [*entering, "sh", "-c", HIDING, "sh", *map(str, arguments)]

    def start(self, *arguments, log="log.txt", **environment):
        """Its standard output is a pipe, and its standard error goes to `log`."""
        with (self.folder / log).open("w") as errors:
            process = subprocess.Popen(
                self.command(*arguments),
                cwd=self.folder,
                env=os.environ | self.environment | environment,
                stdout=subprocess.PIPE,
                stderr=errors,
                text=True,
            )
        self._network.enter_context(process)
        self._network.callback(process.kill)
        return process

    def wait_for(self, pattern, log="log.txt"):
        deadline, file = time.monotonic() + 180, self.folder / log
        while not (found := file.exists() and re.search(pattern, file.read_text(), re.S)):
            assert time.monotonic() < deadline, file.read_text()
            time.sleep(0.02)
        return found

    def _remove(self):
        """Whatever still runs in the namespace was started by what the test started there."""
        for pid in ip("netns", "pids", self.namespace).split():
            with suppress(ProcessLookupError):
                os.kill(int(pid), signal.SIGKILL)
        ip("netns", "delete", self.namespace)


class Network(ExitStack):
    """Hosts on one switch, with addresses from the range that is reserved for documentation."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self._hosts = folder, 0
        self._switch = Host(self, "switch", None)
        self._switch.ip("link", "add", "switch", "up", "type", "bridge")

    def host(self, name):
        self._hosts += 1
        host = Host(self, name, f"198.51.100.{self._hosts}")
        peer = "peer", "name", "eth0", "netns", host.namespace
        self._switch.ip("link", "add", name, "up", "master", "switch", "type", "veth", *peer)
        host.ip("address", "add", f"{host.address}/24", "dev", "eth0")
        host.ip("link", "set", "eth0", "up")
        return host

    def cut_off(self, name):
        """Its packets vanish, and no connection is told."""
        self._switch.ip("link", "set", name, "nomaster")


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    support.require(shutil.which("ip") and os.geteuid() == 0, "It needs root and iproute2")
    with Network(tmp_path_factory.mktemp("hosts")) as made:
        yield made


@pytest.fixture(scope="session")
def recipe():
    """The block of docs/clusters.md that has this text."""
    blocks = re.findall(r"```\w+\n(.*?)```", MANUAL.read_text(), re.S)
    return lambda text: next(block for block in blocks if text in block)
