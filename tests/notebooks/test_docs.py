"""The commands and the Python of each page, run in order, against the output that it shows."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import textwrap
from itertools import pairwise, takewhile
from pathlib import Path
from typing import NamedTuple
from urllib.request import ProxyHandler, build_opener

import pytest

import support
from notebooks.interpreter import END

ROOT = Path(__file__).resolve().parents[2]
BIN = Path(sys.executable).parent
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```\n+", re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"(?<![\w.])\d[\d,]*\.\d+")  # counts and ids must match exactly
SERVE = ["--no-browser", "--port", "0"]
# The suite's own environment stands in for the install, and small inputs for the long ones.
MAKE = {
    "run": ["EXAMPLE=case14", f"SERVE={' '.join(SERVE)}"],
    "test": [f"TESTS={Path(__file__)}::test_the_examples_are_found -p no:cacheprovider"],
}


class Example(NamedTuple):
    language: str
    code: str
    shown: str  # lines of its output


def examples_of(page):
    blocks = [*BLOCK.finditer(page.read_text("utf-8")), None]
    return [
        Example(*this.groups(), then[2] if is_output(this, then) else "")
        for this, then in pairwise(blocks)
        if this[1] in ("python", "sh")
    ]


def is_output(this, then):
    return then and then[1] == "text" and then.start() == this.end()


PAGES = {page.name: examples_of(page) for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}
[INSTALL] = [each for each in PAGES["README.md"] if "pip install" in each.code]


def pages_with(language):
    return sorted(name for name in PAGES if any(x.language == language for x in PAGES[name]))


def missing(shown, printed):
    """The lines that were not printed, with any spacing and with decimals within 1%."""

    def parts(line):
        numbers = [float(each.replace(",", "")) for each in NUMBER.findall(line)]
        return NUMBER.sub("#", line).split(), numbers

    found = [parts(line) for line in printed.splitlines()]
    return [
        line
        for line in shown.splitlines()
        if (parts(line)[0], pytest.approx(parts(line)[1], rel=0.01)) not in found
    ]


def run(command, folder, **more):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, **more)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done.stdout


def serve(command, folder):
    """Until it has answered for its first page."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    printed = ""
    with subprocess.Popen(command, cwd=folder, **pipes) as server:
        try:
            while not (url := re.search(r"http://127\.0\.0\.1:\d+/", printed)):
                line = server.stdout.readline()
                assert line, printed
                printed += line
            with build_opener(ProxyHandler({})).open(url[0]) as response:
                assert "gridhedge" in response.read().decode()
        finally:
            server.terminate()  # make passes it on
        printed += server.stdout.read()
    assert "Traceback" not in printed
    return printed


def obey(line, folder):
    program, action, *rest = shlex.split(line, comments=True)
    if program == "make":
        support.require(shutil.which("make"), "make is absent")
        installed = "-o", ".venv/.run", "-o", "dev", f"BIN={BIN}"
        command = ["make", "-f", ROOT / "Makefile", *installed, action, *rest, *MAKE[action]]
    else:
        command = [BIN / program, action, *rest, *(SERVE if action == "serve" else [])]
    return (serve if action in ("serve", "run") else run)(command, folder)


@pytest.fixture(scope="module")
def run_script():
    """Gives what a script prints, from an interpreter that the pages share."""
    command = [sys.executable, Path(__file__).with_name("interpreter.py")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, text=True, **pipes) as python:

        def run_script(path):
            print(path, file=python.stdin, flush=True)
            printed = "".join(takewhile(lambda line: line.strip() != END, python.stdout))
            assert python.poll() is None and "Traceback" not in printed, printed
            return printed

        yield run_script


@pytest.fixture(scope="module")
def obey_once():
    """As `obey`. A line that another page had, with the same inputs, gets its output and files."""
    done = {}

    def obey_once(line, folder):
        before = set(folder.iterdir())
        key = line, *sorted(x.name for x in before if x.name in line.split())
        if key not in done:
            done[key] = obey(line, folder), set(folder.iterdir()) - before
        printed, made = done[key]
        for path in (each for each in made if each.parent != folder):
            (shutil.copytree if path.is_dir() else shutil.copy)(path, folder / path.name)
        return printed

    return obey_once


def test_the_examples_are_found():
    assert len(PAGES["api.md"]) > 1
    assert sum(bool(each.shown) for each in PAGES["tutorial.md"]) > 3


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_a_newcomer_meets_no_block_that_is_not_run(page):
    text = (ROOT / page).read_text("utf-8")
    checked = sum(1 + bool(each.shown) for each in PAGES[Path(page).name])
    assert text.count("```") == 2 * checked
    assert not re.search(r"^    ", BLOCK.sub("", text), re.MULTILINE)


def test_output_that_has_changed_is_noticed():
    shown = "It costs 8,674.55 $/h.\n24 secure\n100.0% of line 1-5\n"
    assert not missing(shown, "  24   secure\nIt costs 8,675.01 $/h.\n100.0% of line 1-5")
    printed = "23 secure\nIt costs 8,900.00 $/h.\n100.0% of line 1-2"
    assert missing(shown, printed) == shown.splitlines()


@pytest.mark.parametrize("page", pages_with("python"))
@pytest.mark.study
def test_the_python_of_a_page_runs(page, run_script, tmp_path):
    examples = [each for each in PAGES[page] if each.language == "python"]
    body = textwrap.indent("\n".join(each.code for each in examples), "    ")
    (tmp_path / "examples.py").write_text(f'if __name__ == "__main__":\n{body}', "utf-8")
    if page == "tutorial.md":  # a newcomer's script, whose workers import it
        printed = run([sys.executable, "examples.py"], tmp_path)
    else:
        printed = run_script(tmp_path / "examples.py")
    assert not missing("".join(each.shown for each in examples), printed), printed


@pytest.mark.parametrize("page", pages_with("sh"))
@pytest.mark.study
def test_the_commands_of_a_page_run(page, obey_once, tmp_path):
    for example in PAGES[page]:
        if example.language == "sh" and example != INSTALL:
            printed = "".join(obey_once(line, tmp_path) for line in example.code.splitlines())
            assert not missing(example.shown, printed), printed


@pytest.mark.install
def test_the_readme_installs_from_a_clone(tmp_path):
    run(["git", "clone", "--quiet", ROOT, "clone"], tmp_path)
    clean = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    script = f"{INSTALL.code}command -v gridhedge\ngridhedge check case14"
    printed = run(["sh", "-ec", script], tmp_path / "clone", env=clean)
    assert str(tmp_path / "clone" / ".venv" / "bin" / "gridhedge") in printed
    assert not missing("buses 14", printed)
