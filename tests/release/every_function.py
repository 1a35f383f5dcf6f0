"""Calls each public function, and reads each property, so that every late import is made.

`test_install.py` runs it in a clean environment. It writes into the working folder.
"""

import inspect
from functools import cached_property

import holoviews as hv
import pyomo.environ as pyo
import pypowsybl
from distributed import Client

import gridhedge
from gridhedge_app import dashboard, plots

LINE, UNIT, OUTAGE = (1, 5, "1"), (3, "1"), "L_1_2_1"


def edited_case():
    case = gridhedge.read("case14").select_contingencies([OUTAGE])
    assert gridhedge.check(case)["buses"] == 14
    tables = {name: case.table(name) for name in ("buses", "generators", "branches", "cost_curves")}
    assert len(gridhedge.Case.from_tables(**tables).without(units=[UNIT]).table("buses")) == 14
    case.with_limit("west", flows=[LINE], max_mw=90)
    edited = case.scale_load(1.01).with_ratings({LINE: 150}).with_costs({UNIT: 35})
    return edited.with_contingency("unit", units=[UNIT])


def penalised_problem(case, client):
    options = {"security": "penalised", "client": client}
    study = gridhedge.solve(case, **options).with_bound()
    assert gridhedge.bound(case) <= study.summary["objective"]
    assert gridhedge.solve(case, method="extensive", **options).summary["feasible"]
    assert len(gridhedge.sweep({"base": case}, security_weights=[1.0], client=client)) == 1
    study.write_solution_files("files")
    assert gridhedge.score(case, "files/solution1.txt", "files/solution2.txt")["feasible"]
    assert gridhedge.verify(case, "files/solution1.txt", client=client)["unevaluated"] == 0
    model = gridhedge.pyomo_model(case, contingencies=[])
    pyo.SolverFactory("pounce").solve(model)
    assert gridhedge.screen(case, model, client=client).summary["unevaluated"] == 0
    study.explain(*UNIT)
    study.what_if(branches=[LINE])
    return study


def strict_problem(case, client):
    gridhedge.solve(case, security="strict", client=client).save("strict")
    study = gridhedge.load("strict")
    assert study.analysis().summary["unevaluated"] == 0
    for suffix in ("raw", "m", "xlsx"):
        study.export(f"study.{suffix}")
    return study


def analysis_of(case, client):
    gridhedge.analyze(case, client=client).save("analysis")
    analysis = gridhedge.analyse(case, client=client)
    analysis.export("analysis.raw")
    tables = analysis.branches(OUTAGE), analysis.buses(OUTAGE), analysis.generators(OUTAGE)
    assert all(map(len, (*tables, analysis.monitor_branches([LINE]), analysis.monitor_buses([5]))))
    return analysis


def draw(study):
    hv.extension("bokeh")
    for plot in (
        plots.dispatch_map(study),
        plots.difference_map(study),
        plots.imbalance_map(study, study.inspect(OUTAGE)),
        plots.score_history(study),
        plots.task_timeline(study),
    ):
        hv.render(plot)
    dashboard.inspector(study).get_root()


def main():
    case, network = edited_case(), pypowsybl.network.create_ieee14()
    gridhedge.write_back(gridhedge.acopf(gridhedge.read(network)), network)
    with Client(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as client:
        draw(penalised_problem(case, client))
        results = strict_problem(case, client), analysis_of(case, client)
    for result in results:
        for name, member in inspect.getmembers(type(result)):
            if isinstance(member, property | cached_property) and not name.startswith("_"):
                getattr(result, name)


if __name__ == "__main__":
    main()
