"""Run notebooks, and write each with its results as Markdown into notebooks/results.

    python docs/scripts/notebook_results.py [NOTEBOOK ...]

Chromium takes the pictures of the plots. The WECC study runs only if it is named.
"""

import io
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from html.parser import HTMLParser
from pathlib import Path
from typing import Any

import nbformat
from jupyter_client.manager import start_new_kernel
from PIL import Image
from playwright.sync_api import sync_playwright

NOTEBOOKS = Path(__file__).resolve().parents[2] / "notebooks"
RESULTS = NOTEBOOKS / "results"
PLOT = "application/vnd.holoviews_exec.v0+json"
LOADER = "application/vnd.holoviews_load.v0+json"
WINDOW = {"width": 1100, "height": 900}
COLOURS = 128  # of a picture: fewer make a smaller file, and coarser lines
# A Panel document is never idle without its kernel, so ask the figures.
DRAWN = """[...Bokeh.index.all_views()].every(
    (view) => view.model.type != "Figure" || view.has_finished())"""
# A Markdown table has no merged cells, and no tooltip for text that is cut short.
SETUP = """
import pandas
pandas.set_option("display.multi_sparse", False, "display.max_colwidth", None)
"""

Output = dict[str, Any]  # the content of a kernel's message


def quick_notebooks() -> list[Path]:
    return [path for path in sorted(NOTEBOOKS.glob("*.ipynb")) if "wecc" not in path.name]


def run(cells: Sequence[Any]) -> dict[int, list[Output]]:
    """The outputs of each code cell, from a new kernel in an empty folder."""
    with tempfile.TemporaryDirectory() as folder:
        manager, client = start_new_kernel(cwd=folder)

        def execute(code: str) -> list[Output]:
            seen: list[Output] = []
            reply = client.execute_interactive(
                code, output_hook=lambda message: seen.append(message["content"])
            )["content"]
            if reply["status"] != "ok":
                sys.exit("\n".join(reply["traceback"]))
            return seen

        try:
            execute(SETUP)
            return {i: execute(x.source) for i, x in enumerate(cells) if x.cell_type == "code"}
        finally:
            client.stop_channels()
            manager.shutdown_kernel()


def is_plot(output: Output) -> bool:
    """Loading HoloViews also shows a model, which is empty."""
    data = output.get("data", {})
    return PLOT in data and "text/plain" in data and "text/html" in data


def photograph(outputs: Mapping[int, list[Output]], stem: Path) -> None:
    """Draw the plots in one page, as a notebook would, and save each cell's as `stem`-N.png."""
    parts = ["<!doctype html><meta charset='utf-8'><body style='margin: 0'>"]
    drawn = [i for i, found in outputs.items() if any(map(is_plot, found))]
    for i, found in outputs.items():
        for data in (each.get("data", {}) for each in found):
            if LOADER in data:
                parts.append(f"<script>{data[LOADER]}</script>")
            elif PLOT in data and "text/html" in data and i in drawn:
                parts.append(f"<div id='cell-{i}'>{data['text/html']}</div>")
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "plots.html")).write_text("\n".join(parts), "utf-8")
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"])
        page = browser.new_page(viewport=WINDOW, offline=True)
        page.set_default_timeout(120_000)
        page.goto(path.as_uri())
        for number, i in enumerate(drawn, 1):
            page.locator(f"#cell-{i} canvas").first.wait_for(state="attached")
            page.wait_for_function(DRAWN)
            shot = Image.open(io.BytesIO(page.locator(f"#cell-{i}").screenshot()))
            small = shot.convert("RGB").quantize(COLOURS, Image.Quantize.FASTOCTREE)
            small.save(f"{stem}-{number}.png", optimize=True)


class _Markdown(HTMLParser):
    """The paragraphs, lists and tables in which pandas and gridhedge show their objects."""

    def __init__(self) -> None:
        super().__init__()
        self.blocks: list[str] = []
        self._text, self._rows, self._headings = "", list[list[str]](), 0

    def handle_starttag(self, tag: str, attrs: object) -> None:
        if tag == "tr":
            self._rows.append([])
        elif tag == "b":
            self._text += "**"

    def handle_data(self, data: str) -> None:
        self._text += "".join(f"\\{c}" if c in "$|*<" else c for c in data)

    def handle_endtag(self, tag: str) -> None:
        if tag in ("b", "span"):
            self._text += "**" * (tag == "b")
            return
        text, self._text = " ".join(self._text.split()), ""
        if tag == "p":
            self.blocks.append(text)
        elif tag == "summary":  # the warnings stay folded, as in a notebook
            self.blocks.append(f"<details><summary>{text}</summary>")
        elif tag == "li":
            self.blocks.append(f"- {text}")
        elif tag == "details":
            self.blocks.append("</details>")
        elif tag in ("th", "td"):
            self._rows[-1].append(text)
        elif tag == "thead":
            self._headings = len(self._rows)
        elif tag == "table":
            columns = zip(*self._rows[: self._headings], strict=True)
            names = [" ".join(filter(None, column)) for column in columns]
            rows = [names, ["---"] * len(names), *self._rows[self._headings :]]
            self.blocks.append("\n".join(f"| {' | '.join(row)} |" for row in rows))
            self._rows = []


def _shown(outputs: Sequence[Output]) -> Iterator[str]:
    """What a cell printed and its value. Lines of progress are left out."""
    if printed := "".join(each["text"] for each in outputs if "text" in each):
        yield f"```text\n{printed.rstrip()}\n```"
    for data in (each["data"] for each in outputs if {"data", "execution_count"} <= set(each)):
        if "text/html" in data:
            parser = _Markdown()
            parser.feed(data["text/html"])
            yield from parser.blocks
        else:
            yield f"```text\n{data['text/plain']}\n```"


def markdown(notebook: Path, cells: Sequence[Any], outputs: Mapping[int, list[Output]]) -> str:
    blocks = [f"*One run of [{notebook.name}](../{notebook.name}), by `make notebook-results`.*"]
    pictures = 0
    for i, cell in enumerate(cells):
        if cell.cell_type != "code":
            blocks.append(cell.source.replace("](../", "](../../"))
            continue
        blocks.append(f"```python\n{cell.source}\n```")
        blocks += _shown([each for each in outputs[i] if not is_plot(each)])
        if any(map(is_plot, outputs[i])):
            pictures += 1
            blocks.append(f"![The plot of the cell above](pictures/{notebook.stem}-{pictures}.png)")
    return "\n\n".join(blocks) + "\n"


def publish(notebook: Path) -> None:
    cells = nbformat.read(notebook, 4).cells
    outputs = run(cells)
    (pictures := RESULTS / "pictures").mkdir(parents=True, exist_ok=True)
    for old in pictures.glob(f"{notebook.stem}-*.png"):
        old.unlink()
    photograph(outputs, pictures / notebook.stem)
    text = markdown(notebook, cells, outputs)
    (RESULTS / f"{notebook.stem}.md").write_text(text, "utf-8", newline="\n")


if __name__ == "__main__":
    for each in [Path(name) for name in sys.argv[1:]] or quick_notebooks():
        publish(each)
        print(RESULTS / f"{each.stem}.md")
