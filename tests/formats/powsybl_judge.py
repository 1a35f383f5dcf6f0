"""Open Load Flow's security analysis of a pypowsybl network, beside gridhedge's of the same."""

import copy

import numpy as np

import support
from gridhedge.api.runs.setpoints import filed_setpoints
from gridhedge.formats.libraries.documents import library_network
from gridhedge.formats.text.report import Report
from gridhedge.results.analysis.analysis import analyse_here

pypowsybl = support.needs("pypowsybl")

LONGEST = 1200  # seconds, of the temporary limits that the tests give
# Its defaults, but for the tolerances.
PARAMETERS = pypowsybl.security.Parameters(
    load_flow_parameters=pypowsybl.loadflow.Parameters(
        provider_parameters={
            "slackBusPMaxMismatch": "1e-4",
            "newtonRaphsonConvEpsPerEq": "1e-9",
            "maxOuterLoopIterations": "100",
        }
    ),
    # A violation that the base case has too is listed again, however little it grows.
    increased_violations_parameters=pypowsybl.security.IncreasedViolationsParameters(*[-1e3] * 5),
    provider_parameters={"contingencyPropagation": "false"},
)


def analysed(case):
    return analyse_here(case, filed_setpoints(case)[0])


class Judge:
    def __init__(self, net, case):
        self.net, self._tables = net, library_network(net, None).tables(Report())
        study, tables = pypowsybl.security.create_analysis(), self._tables
        links = dict(zip(case.devices.dc_terminals.id, tables.dc_terminals.key, strict=True))
        for outage in case.outages:
            lost = [links[change.id] for change in outage.changes] or [
                *tables.branches.key[list(outage.branches)],
                *tables.units.key[list(outage.generators)],
            ]
            study.add_multiple_elements_contingency(list(dict.fromkeys(lost)), outage.label)
        study.add_monitored_elements(branch_ids=net.get_branches().index.tolist())
        self.labels = [outage.label for outage in case.outages]
        self._result = study.run_ac(copy.deepcopy(net), PARAMETERS)
        self._flows = self._result.branch_results

    def _own(self, label):
        if label == "base":
            return self._result.pre_contingency_result
        return self._result.post_contingency_results[label]

    def solved(self, label):
        return self._own(label).status.name == "CONVERGED"

    def gaps(self, analysis, label):
        """The largest differences of a flow, in MVA, and of a voltage, in p.u."""
        branches, name = self._tables.branches, "" if label == "base" else label
        theirs = self._flows.loc[name].droplevel(0).reindex(branches.key)
        ours, v = analysis.branches(label), analysis.buses(label).v_pu.to_numpy()
        flows, voltages = [], []
        for side, end, bus in (("1", "from", branches.origin), ("2", "to", branches.destination)):
            power = (theirs[f"p{side}"] + 1j * theirs[f"q{side}"]).to_numpy()
            flows += [power - (ours[f"{end}_mw"] + 1j * ours[f"{end}_mvar"]).to_numpy()]
            # Its buses have other ids in each view, so a voltage is taken from power and current.
            amperes = theirs[f"i{side}"].where(np.abs(power) > 0.1).to_numpy()
            kv = 1e3 * np.abs(power) / (np.sqrt(3) * amperes)
            voltages += [kv / self._tables.buses.base_kv.to_numpy()[bus] - v[bus]]
        closed = ours.in_service.to_numpy()
        return tuple(np.nanmax(np.abs(x)[:, closed]) for x in (flows, voltages))

    def violated(self, label):
        """By gridhedge's tolerances. After an outage, the longest temporary limit holds."""
        return any(
            abs(x.value / x.limit - 1) > (1e-4 if "VOLTAGE" in x.limit_type.name else 1e-3)
            for x in self._own(label).limit_violations
            if label == "base" or x.acceptable_duration != LONGEST
        )
