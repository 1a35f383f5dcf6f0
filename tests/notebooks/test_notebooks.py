"""The notebooks, in a real kernel. They share one, since it takes seconds to load the libraries."""

import re
from pathlib import Path

import nbformat
import pytest
from jupyter_client.manager import start_new_kernel

import notebook_results
from notebook_results import PLOT

NOTEBOOKS = sorted((Path(__file__).resolve().parents[2] / "notebooks").glob("*.ipynb"))
PATIENCE_SECONDS = 600  # only a failure waits this long
# The notice of a Python with no Ipopt, and a timer of tornado's that fires as its loop closes.
EXPECTED = re.compile(
    r"Ipopt is not installed.*\n"
    r"|Future exception was never retrieved\nfuture: .*\nTimeoutError: Timeout\n"
)


class Kernel:
    def __init__(self, manager, client):
        self.manager, self._client = manager, client

    def run(self, code, watch=lambda content: None):
        """The contents of the messages that the code causes."""
        seen = []

        def collect(message):
            seen.append(message["content"])
            watch(message["content"])

        reply = self._client.execute_interactive(
            code, output_hook=collect, timeout=PATIENCE_SECONDS
        )
        assert reply["content"]["status"] == "ok", "\n".join(reply["content"]["traceback"])
        # A plot that fails to draw gives an error or a warning, but the cell succeeds.
        assert not [each for each in seen if "traceback" in each]
        errors = "".join(each["text"] for each in seen if each.get("name") == "stderr")
        assert not EXPECTED.sub("", errors)
        return seen


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GRIDHEDGE_REDUCED", "1")
        patch.setenv("IPYTHONDIR", str(tmp_path_factory.mktemp("ipython")))
        manager, client = start_new_kernel(cwd=tmp_path_factory.mktemp("notebooks"))
    kernel = Kernel(manager, client)
    kernel.run("from gridhedge.api import start_fork_server; start_fork_server()")  # for speed
    yield kernel
    client.stop_channels()
    manager.shutdown_kernel()


def printed(messages):
    return "".join(each["text"] for each in messages if each.get("name") == "stdout")


# What each story says, in the names of its notebook.
CLAIMS = {
    "1": "failing['Strict'] == failing['Exported'] == len(study.unsecured) == 0"
    " and 0 < failing['As filed'] < failing['Cheapest'] and cost > cheapest",
    "2": "0 < extra < avoided and secure['insecure'] < cheapest['insecure']"
    " and pushes.iloc[0, 0] < 0",
    "3": "off_law['crushed'] < 1e-6 < 0.1 < off_law['relaxed']"
    " and penalty.relaxed < penalty.crushed",
    "4": "runs.groupby('case').premium_pct.is_monotonic_increasing.all()"
    " and runs.groupby('case').scacopf_penalty_usd_h.is_monotonic_decreasing.all()",
    "5": "score['free'] < score['limited'] < score['capped']"
    " and abs(score['direct'] / score['limited'] - 1) < 1e-4",
    "6": "fall > 100 and abs(shed.scacopf_imbalance_mw - output.scacopf_p_mw) < 5",
}


@pytest.mark.parametrize("number", CLAIMS)
@pytest.mark.study
def test_a_notebook_runs_draws_and_ends_in_its_finding(kernel, number):
    [path] = [each for each in NOTEBOOKS if each.name.startswith(number)]
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in cells), "Clear the outputs before committing."
    kernel.run("%reset -f\n__spec__ = None")  # a new kernel has that name, and dask needs it
    results = [kernel.run(cell.source) for cell in cells]
    shown = [each.get("data", {}) for messages in results for each in messages]
    assert sum(PLOT in data and "text/html" in data for data in shown) >= 2
    assert any(", done: " in data.get("text/plain", "") for data in shown)
    finding = printed(results[-1])
    assert re.search(r"\d", finding)
    assert not re.search(r"\bnan\b", finding)
    assert printed(kernel.run(f"print(bool({CLAIMS[number]}))")) == "True\n", finding


def test_tables_and_warnings_are_published_as_markdown(kernel):
    sources = [
        "import pandas as pd, gridhedge\n" + notebook_results.SETUP,
        "index = pd.MultiIndex.from_tuples([(1, 'a|b'), (1, '<c>')], names=['bus', 'unit'])\n"
        "print('first')\npd.DataFrame({'usd': ['$1', '$2']}, index)",
        "gridhedge.read('case14', contingencies='n-1')",
    ]
    cells = [nbformat.v4.new_code_cell(source) for source in sources]
    outputs = {i: kernel.run(source) for i, source in enumerate(sources)}
    text = notebook_results.markdown(Path("mine.ipynb"), cells, outputs)
    table = r"""
| bus | unit | usd |
| --- | --- | --- |
| 1 | a\|b | \$1 |
| 1 | \<c> | \$2 |
"""
    assert f"```text\nfirst\n```\n{table}" in text
    assert "**Case case14**" in text
    assert re.search(r"<summary>Warnings: \d</summary>\n\n- ", text)


def test_an_interrupt_keeps_the_best_dispatch(kernel):
    interrupted = []

    def interrupt_once(content):
        if "verified" in content.get("text", "") and not interrupted:
            interrupted.append(True)
            kernel.manager.interrupt_kernel()

    code = f"""
%reset -f
import time, dask, gridhedge

dask.config.set({{"distributed.worker.multiprocessing-method": "spawn"}})  # as in a user's kernel

def wait_for_the_user(now):
    if now.best_score and now.phase != "done":
        print("verified", flush=True)
        time.sleep({PATIENCE_SECONDS})

case = gridhedge.read("case14")
study = gridhedge.solve(case, security="penalised", workers=1, on_progress=wait_for_the_user)
summary = study.summary
print(summary["ending"], summary["unevaluated"])
"""
    assert printed(kernel.run(code, interrupt_once)).endswith("stopped 0\n")
