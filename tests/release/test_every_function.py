"""The script that tries a clean install keeps up with the public surface."""

import ast
import inspect
from pathlib import Path

import gridhedge
from gridhedge_app import dashboard, plots


def test_the_script_calls_every_public_function_and_method():
    tree = ast.parse(Path(__file__).with_name("every_function.py").read_text("utf-8"))
    calls = (node.func for node in ast.walk(tree) if isinstance(node, ast.Call))
    called = {each.attr for each in calls if isinstance(each, ast.Attribute)}
    public = {x: getattr(home, x) for home in (gridhedge, plots, dashboard) for x in home.__all__}
    for kind in (gridhedge.Analysis, gridhedge.Case, gridhedge.Study):
        public |= {x: getattr(kind, x) for x in vars(kind) if not x.startswith("_")}
    functions = {x for x in public if inspect.isfunction(public[x]) or inspect.ismethod(public[x])}
    assert {"solve", "from_tables", "export", "inspector"} <= functions
    assert functions - called == set()
