"""A scheduler, two workers and a user, each on a host of its own, with the manual's settings."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from importlib.resources import files

import pytest
from playwright.sync_api import expect, sync_playwright

import gridhedge
import support

pytestmark = pytest.mark.deployment
DASK, GRIDHEDGE = (sys.executable, "-m", "dask"), (sys.executable, "-m", "gridhedge_app")
ROLES = {"hub": "scheduler", "near": "worker", "far": "worker", "desk": "client"}
PASSWORD = "Correct horse"


def certify(folder, name, authority=None):
    signing = ["-CA", authority / "ca.pem", "-CAkey", authority / "ca.key"] if authority else []
    command = f"openssl req -x509 -newkey ed25519 -nodes -subj /CN={name} -days 1"
    made = "-keyout", folder / f"{name}.key", "-out", folder / f"{name}.pem"
    subprocess.run([*command.split(), *made, *signing], check=True, capture_output=True)


@pytest.fixture(scope="module")
def hosts(network, recipe, tmp_path_factory):
    """Each has the certificate of its own role alone."""
    support.require(shutil.which("openssl"), "openssl is not on PATH")
    certify(authority := tmp_path_factory.mktemp("authority"), "ca")
    made = {name: network.host(name) for name in ROLES}
    for name, host in made.items():
        certify(host.folder, ROLES[name], authority)
        shutil.copy(authority / "ca.pem", host.folder)
        (host.folder / "distributed.yaml").write_text(recipe("require-encryption"))
        host.environment["DASK_CONFIG"] = str(host.folder / "distributed.yaml")
    return made


@pytest.fixture(scope="module")
def address(hosts):
    quiet, hub = ("--no-dashboard", "--dashboard-address", "127.0.0.1:0"), hosts["hub"]
    hub.start(*DASK, "scheduler", "--protocol", "tls", "--host", hub.address, "--port", 0, *quiet)
    found = hub.wait_for(r"Scheduler at: +(tls://\S+)\n")[1]
    for host in (hosts["near"], hosts["far"]):
        host.start(*DASK, "worker", found, "--host", host.address, "--nthreads", 1, *quiet)
    hub.wait_for("(Register worker.*){2}")
    return found


def run(host, *arguments, **environment):
    process = host.start(*GRIDHEDGE, *arguments, **environment)
    text = process.communicate(timeout=400)[0]
    return process.returncode, text, (host.folder / "log.txt").read_text()


def test_no_host_sees_the_files_of_another(hosts):
    desk = hosts["desk"]
    for host, seen in ((desk, True), (hosts["near"], False)):
        listing = subprocess.run(host.command("ls", desk.folder), capture_output=True, text=True)
        assert ("client.key" in listing.stdout) == seen


@pytest.mark.parametrize("fault", ["no settings", "no file", "stranger", "plain", "local"])
def test_a_user_who_is_not_set_up_for_tls_is_told_so(hosts, address, fault):
    desk, own = hosts["desk"], "DASK_DISTRIBUTED__COMM__TLS__CLIENT__"
    certify(desk.folder, "stranger")
    environment = {
        "no settings": {"DASK_CONFIG": "absent.yaml"},
        "no file": {f"{own}CERT": "absent.pem"},
        "stranger": {f"{own}CERT": "stranger.pem", f"{own}KEY": "stranger.key"},
    }.get(fault, {})
    where = "--scheduler", address.replace("tls:", "tcp:") if fault == "plain" else address
    status, _, errors = run(desk, "analyse", "case14", *where * (fault != "local"), **environment)
    last = errors.splitlines()[-1]
    assert (status, "Traceback" in errors) == (1, False), errors
    assert last.startswith("error: ") and "TLS" in last


def test_the_dashboard_serves_a_worker_s_host_after_a_login(hosts, address, tmp_path):
    desk, chromium = hosts["desk"], shutil.which("chromium")
    support.require(chromium, "Chromium is not on PATH")
    (desk.folder / "users.json").write_text(json.dumps({"ada": PASSWORD}))
    options = "--address", desk.address, "--port", 0, "--users", "users.json", "--no-browser"
    server = desk.start(*GRIDHEDGE, "serve", "--scheduler", address, *options, log="serve.txt")
    url = re.search(r"http://\S+", server.stdout.readline())[0]
    assert desk.address in url
    desk.wait_for("cross the network unencrypted", "serve.txt")

    there = tmp_path / "chromium"
    there.write_text(f'#!/bin/sh\nexec {shlex.join(hosts["near"].command(chromium))} "$@"\n')
    there.chmod(0o700)
    expect.set_options(timeout=120_000)
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-background-networking", "--no-proxy-server"]
        page = playwright.chromium.launch(executable_path=there, args=flags).new_page()
        assert page.goto(f"{url}static/js/bokeh.min.js").status == 403
        page.goto(url)
        page.get_by_label("Name").fill("ada")
        page.get_by_label("Password").fill(PASSWORD)
        page.get_by_role("button", name="Log in").click()
        expect(page.get_by_label("Cluster")).to_contain_text("2 workers")
        page.get_by_role("button", name="Upload", exact=True).click()
        example = files("gridhedge_examples") / "case14"
        page.locator("input[type=file]").set_input_files(sorted(example.glob("case.*")))
        expect(page.get_by_label("The case", exact=True)).to_contain_text("islands")
        page.get_by_role("button", name="Run", exact=True).click()
        expect(page.get_by_label("This run")).to_contain_text("finished")
    server.terminate()
    assert server.wait(60) == 0
    assert gridhedge.load(desk.folder / "studies" / "case").conclusive


def test_a_run_ends_whole_though_a_worker_is_cut_off(network, hosts, address):
    desk = hosts["desk"]
    shutil.copytree(files("gridhedge_examples") / "activsg200", desk.folder / "grid")
    options = "--scheduler", address, "--out", "study", "--solution-files", "--verbose", "--json"
    solving = desk.start(*GRIDHEDGE, "solve", "grid", *options)
    desk.wait_for("Master solve 1 ")
    network.cut_off("far")
    assert solving.poll() is None
    summary = json.loads(solving.communicate(timeout=400)[0])
    assert (solving.returncode, summary["ending"], summary["unevaluated"]) == (0, "converged", 0)
    assert summary["objective"] < summary["acopf"]["objective"]
    desk.wait_for("Failover: .*(its worker died, hung or left|TimeoutError)")
    solutions = (desk.folder / "study" / f"solution{n}.txt" for n in (1, 2))
    scored = gridhedge.score(gridhedge.read("activsg200"), *solutions)
    assert scored["objective"] == pytest.approx(summary["objective"])
