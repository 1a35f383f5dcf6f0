"""What the pages say of each other and of the code."""

import re
from pathlib import Path

import nbformat
import pytest

import gridhedge
import notebook_results
import reference

ROOT = Path(__file__).resolve().parents[2]
PAGES = sorted(
    path.relative_to(ROOT).as_posix()
    for pattern in ("README.md", "docs/*.md", "notebooks/**/*.md", "notebooks/*.ipynb")
    for path in ROOT.glob(pattern)
)
LINK = re.compile(r"\[([^\]]*)\]\((?!https?:)([^)#]*)#?([^)]*)\)")


def prose(path):
    if path.suffix == ".ipynb":
        cells = nbformat.read(path, 4).cells
        return "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    code = re.compile(r"^```.*?^```|^    [^\n]*", re.DOTALL | re.MULTILINE)
    return code.sub("", path.read_text("utf-8"))


def links(path):
    """The text, the file and the anchor of each. Code such as `f[g](x)` is none."""
    text = re.sub(r"`[^`\n]*`", lambda code: code[0].replace("](", ""), prose(path))
    return [(name, path.parent / to if to else path, at) for name, to, at in LINK.findall(text)]


def anchors(path):
    headings = re.findall(r"^#+ (.*)", prose(path), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


def rows(path):
    """The rows of tables that begin with a case's name, as that name and the row's numbers."""
    found = re.findall(r"^\| `(\w+)` (\| [\d,]+.*)", prose(path), re.MULTILINE)
    return [(name, set(re.findall(r"\d[\d,.]*", cells))) for name, cells in found]


@pytest.mark.parametrize("page", PAGES)
def test_every_link_leads_somewhere(page):
    for name, target, anchor in links(ROOT / page):
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}: #{anchor}"


def test_the_readme_leads_to_every_page():
    linked = {target for _, target, _ in links(ROOT / "README.md")}
    assert set(ROOT.glob("docs/*.md")) <= linked


def test_the_equations_use_the_names_of_the_code():
    named = [(x.strip("`"), to) for x, to, _ in links(ROOT / "docs/equations.md") if x[0] == "`"]
    assert len(named) > 10
    for name, source in named:
        assert re.search(rf"\b(def|class) {name}\b", source.read_text("utf-8")), name


def test_the_results_in_the_readme_are_those_of_the_benchmarks():
    measured, quoted = rows(ROOT / "docs/benchmarks.md"), rows(ROOT / "README.md")
    assert quoted
    for case, figures in quoted:
        assert any(name == case and figures <= found for name, found in measured), case


def test_the_reference_is_up_to_date():
    assert reference.PAGE.read_text("utf-8") == reference.page(), "Run `make reference`."


def test_the_reference_has_every_promised_name():
    promises = (ROOT / "tests/release/promises.txt").read_text("utf-8")
    names = set(re.findall(r"^gridhedge(?:_app\.\w+)?\.([\w.]+) ", promises, re.MULTILINE))
    assert names > set(gridhedge.__all__) - {"Analysis", "Case", "Inspection", "Progress", "Study"}
    entries = re.split(r"^## ", reference.page(), flags=re.MULTILINE)
    for name in names:
        owner, _, member = name.partition(".")
        [entry] = [each for each in entries if each.startswith(f"`{owner}`")]
        assert not member or f"`{name}`" in entry or f"`{member}`" in entry, name


@pytest.mark.parametrize("notebook", notebook_results.quick_notebooks(), ids=lambda x: x.stem)
def test_the_results_are_those_of_the_present_notebook(notebook):
    cells = nbformat.read(notebook, 4).cells
    shipped = (notebook_results.RESULTS / f"{notebook.stem}.md").read_text("utf-8")
    lines = iter(shipped.splitlines())
    unrun = notebook_results.markdown(notebook, cells, dict.fromkeys(range(len(cells)), ()))
    assert all(line in lines for line in unrun.splitlines()), "Run `make notebook-results`."
    assert shipped.count("![") >= 2
    assert re.search(r"```text\n[^`]*\d[^`]*```\n\Z", shipped), "It lacks its finding."
    assert not re.search(r"(?<![\w.$)])/\w+/\w+|[A-Z]:\\|127\.0\.0\.1:[1-9]", shipped)
