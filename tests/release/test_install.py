"""The wheel and a git URL, each in a clean environment outside the checkout."""

import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

pytestmark = pytest.mark.install

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = "solver/gridhedge", "app/gridhedge_app", "assets/gridhedge_examples"
CLEAN = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "NUMBA_CACHE_DIR")}


def run(*command, cwd=ROOT):
    done = subprocess.run(command, cwd=cwd, env=CLEAN, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def uv(*arguments):
    run(sys.executable, "-m", "uv", *arguments)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """It is built from the source archive, which is thereby checked too."""
    folder = tmp_path_factory.mktemp("dist")
    uv("build", "--python", sys.executable, "--out-dir", folder)
    [built] = folder.glob("*.whl")
    return built


def test_the_wheel_has_every_file_the_licence_and_the_credits(wheel):
    with zipfile.ZipFile(wheel) as archive:
        texts = {name: archive.read(name).decode() for name in archive.namelist()}
    tracked = {name.split("/", 1)[1] for name in run("git", "ls-files", *PACKAGES).splitlines()}
    assert {name for name in texts if ".dist-info/" not in name} == tracked
    about = {name.split("/", 1)[1]: text for name, text in texts.items() if ".dist-info/" in name}
    assert about["licenses/LICENSE"].startswith("BSD 3-Clause License")
    assert "License-Expression: BSD-3-Clause AND CC-BY-4.0" in about["METADATA"]
    for example in (Path(name).parent.name for name in texts if name.endswith("case.raw")):
        credit = about[f"licenses/assets/gridhedge_examples/{example}/README.md"]
        assert re.search("CC BY 4.0|University of Washington", credit)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_clean_install_solves_serves_and_runs_every_function(source, request, tmp_path):
    """With no constraints file. The git URL gives the last commit, and not the working tree."""
    commit = run("git", "rev-parse", "HEAD").strip()
    target = (
        request.getfixturevalue("wheel") if source == "wheel" else f"git+{ROOT.as_uri()}@{commit}"
    )
    environment = tmp_path / "environment"
    uv("venv", "--python", sys.executable, environment)
    uv("pip", "install", "--python", environment, target)
    lend_kernels(next(environment.glob("lib/*/site-packages")))
    command = environment / "bin" / "gridhedge"
    solve = "solve", "activsg200", "--security", "penalised", "--out", "study", "--workers", "1"
    result = json.loads(run(command, *solve, "--json", cwd=tmp_path))
    assert (result["feasible"], result["unevaluated"]) == (True, 0)
    assert result["objective"] < result["acopf"]["objective"]

    uv("pip", "install", "--python", environment, "pypowsybl")  # for `write_back`
    run(environment / "bin" / "python", Path(__file__).with_name("every_function.py"), cwd=tmp_path)

    serve = [command, "serve", "study", "--no-browser", "--port", "0"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(serve, cwd=tmp_path, env=CLEAN, **pipes) as server:
        try:
            url = re.search(r"http://127\.0\.0\.1:\d+/", server.stdout.readline())
            assert url, server.stderr.read()
            with build_opener(ProxyHandler({})).open(url[0]) as response:
                page = response.read().decode()
        finally:
            server.terminate()
        assert "Traceback" not in server.stderr.read()
    assert "gridhedge" in page
    assert server.returncode == 0


def lend_kernels(site):
    """It saves half a minute. numba takes a kernel only if its source file is the same."""
    for path in (ROOT / "solver").rglob("*.nb[ic]"):
        copy = site / path.relative_to(ROOT / "solver")
        copy.parent.mkdir(exist_ok=True)
        shutil.copy(path, copy)


@pytest.mark.parametrize("python", ["3.11", "3.15"])
@pytest.mark.parametrize("platform", ["windows", "aarch64-apple-darwin", "linux"])
def test_the_dependencies_resolve_from_wheels(python, platform, monkeypatch):
    monkeypatch.setitem(CLEAN, "MACOSX_DEPLOYMENT_TARGET", "15.0")
    target = "--python-version", python, "--python-platform", platform, "--only-binary", ":all:"
    compiling = sys.executable, "-m", "uv", "pip", "compile", "-c", "constraints.txt"
    found = run(*compiling, *target, "pyproject.toml")
    assert "pounce-solver==" in found
    assert ("cyipopt-wheels==" in found) == (python == "3.11")
