"""A RAW file in pypowsybl, with its remote regulation, and with outages and actions applied."""

import re
from collections import Counter

import numpy as np
import pandas as pd

import support


class OpenLoadFlow:
    """`case` gives the droop, the ratings and the elements of an outage, and nothing else."""

    def __init__(self, path, case, **parameters):
        pp = support.needs("pypowsybl")
        self._pp, self._case, self._file = pp, case, pp.network.load(path)
        number, units, branches = case.buses.number, case.generators, case.branches
        self._units = [f"B{number[b]}-G{x}" for b, x in zip(units.bus, units.id, strict=True)]
        known = {x.replace(" ", ""): x for x in self._file.get_identifiables().index}
        self._units = [known[each] for each in self._units]
        self._branches, seen = [], Counter()
        for e in range(len(branches)):
            ends = f"{number[branches.origin[e]]}-{number[branches.destination[e]]}"
            names = [f"{kind}-{ends}-{branches.circuit[e]}" for kind in "LT"]
            self._branches.append([known[x] for x in names if x in known][seen[names[0]]])
            seen[names[0]] += 1
        # It takes the range of a swing unit as it stands, where that is only a placeholder.
        for g in np.flatnonzero(case.buses.is_slack[units.bus]):
            low, high = case.base_mva * units.q_min[g], case.base_mva * units.q_max[g]
            self._file.create_minmax_reactive_limits(id=self._units[g], min_q=low, max_q=high)
            self._file.update_generators(id=self._units[g], voltage_regulator_on=True)
        # Open Load Flow lets no unit respond from exactly zero.
        idle = self._file.get_generators().query("abs(target_p) < 1e-3 and max_p > 1e-3").index
        self._file.update_generators(id=idle, target_p=[1e-3] * len(idle))
        self._file.create_extensions(
            "activePowerControl",
            id=self._units,
            participate=(units.droop > 0).tolist(),
            droop=[4.0] * len(units),
            participation_factor=units.droop.clip(0),
        )
        self._parameters = pp.loadflow.Parameters(
            voltage_init_mode=pp.loadflow.VoltageInitMode.PREVIOUS_VALUES,
            balance_type=pp.loadflow.BalanceType.PROPORTIONAL_TO_GENERATION_PARTICIPATION_FACTOR,
            component_mode=pp.loadflow.ComponentMode.MAIN_CONNECTED,
            read_slack_bus=False,
            write_slack_bus=False,
            provider_parameters={
                "slackBusPMaxMismatch": "0.001",
                "newtonRaphsonConvEpsPerEq": "1e-8",
                "maxOuterLoopIterations": "100",
                "maxNewtonRaphsonIterations": "30",
                "reactiveLimitsMaxPqPvSwitch": "10",
                "plausibleActivePowerLimit": "1e6",
                "generatorsWithZeroMwTargetAreNotStarted": "false",
                "minRealisticVoltage": "0.3",
            },
            **parameters,
        )
        self.network, self._base = self._file, self._file.get_working_variant_id()
        self._turned = []
        assert self.solve(), "Open Load Flow finds no base case"

    def reset(self):
        while self._turned:  # all variants share the steps
            self.network.update_phase_tap_changer_steps(**self._turned.pop())
        self.network.set_working_variant(self._base)
        self.network.clone_variant(self._base, "trial")
        self.network.set_working_variant("trial")

    def lose(self, outage):
        """Returns whether there is a solution."""
        for unit in outage.generators:
            self.network.update_generators(id=self._units[unit], connected=False)
        for e in outage.branches:
            self.network.update_branches(id=self._branches[e], connected1=False, connected2=False)
        return self.solve()

    def solve(self):
        """The outputs that it finds become the set-points."""
        result = self._pp.loadflow.run_ac(self.network, self._parameters)[0]
        if result.status.name != "CONVERGED":
            return False
        made = -self.network.get_generators().p.dropna()
        self.network.update_generators(id=made.index, target_p=made)
        return True

    def act(self, actions):
        """From rows of an `actions` table. Each tap and shunt must be on one of its steps."""
        for row in actions.itertuples():
            if row.control == "output":
                name, bus = re.fullmatch(r"unit (\S+) at bus (\d+)", row.element).groups()
                unit = next(x for x in self._units if x.replace(" ", "") == f"B{bus}-G{name}")
                self.network.update_generators(id=unit, target_p=row.after)
            elif row.control == "shunt":
                self._set_shunt(row.element.split()[-1], row.after)
            else:
                self._set_tap(row)
        return self.solve()

    def _set_shunt(self, bus, mvar):
        shunts = self.network.get_shunt_compensators()
        name = next(x for x in shunts.index if x.startswith(f"B{bus}-SwSH"))
        kv = self.network.get_voltage_levels().nominal_v[shunts.voltage_level_id[name]]
        sections = self.network.get_non_linear_shunt_compensator_sections().loc[name].b * kv**2
        step = int(np.abs(np.r_[0.0, sections] - mvar).argmin())
        assert abs(np.r_[0.0, sections][step] - mvar) < 1e-3, f"{mvar} Mvar is no step of {name}"
        self.network.update_shunt_compensators(id=name, section_count=step)

    def _set_tap(self, row):
        ends, circuit = re.fullmatch(r"transformer (\S+) \((\S+)\)", row.element).groups()
        name = next(x for x in self._branches if x.replace(" ", "") == f"T-{ends}-{circuit}")
        if row.control == "tap":
            values = 1 / self.network.get_ratio_tap_changer_steps().loc[name].rho
            step = (values - row.after).abs().idxmin()
            assert abs(values[step] - row.after) < 1e-5, f"{row.after} is no step of {name}"
            self.network.update_ratio_tap_changers(id=name, tap=int(step))
        else:
            at = self.network.get_phase_tap_changers().tap[name]
            alpha = self.network.get_phase_tap_changer_steps().alpha[name, at]
            self._turned.append({"id": name, "position": at, "alpha": alpha})
            self.network.update_phase_tap_changer_steps(id=name, position=at, alpha=-row.after)

    def voltages(self):
        """In p.u., by bus number, for the main network."""
        buses = self.network.get_bus_breaker_view_buses()
        main = self.network.get_buses().query("connected_component == 0").index
        buses = buses[buses.bus_id.isin(main)].dropna(subset="v_mag")
        kv = self.network.get_voltage_levels().nominal_v[buses.voltage_level_id].to_numpy()
        return pd.Series(buses.v_mag.to_numpy() / kv, [int(x[1:]) for x in buses.index])

    def loading_pct(self, ratings=None):
        """The worst, by default against the emergency ratings."""
        case, branches = self._case, self._case.branches
        flows = self.network.get_branches().loc[self._branches]
        mva = np.hypot(flows[["p1", "p2"]].to_numpy(), flows[["q1", "q2"]].to_numpy()).T
        v = self.voltages().reindex(case.buses.number).to_numpy()
        per_volt = np.where(branches.limits_current, v[[branches.origin, branches.destination]], 1)
        limit = case.base_mva * (branches.emergency_rating if ratings is None else ratings)
        lit = ~np.isnan(v[branches.origin])
        return float(np.nan_to_num(100 * mva / per_volt / limit)[:, lit].max(initial=0.0))

    def beyond_band_pu(self):
        buses = self._case.buses
        v = self.voltages().reindex(buses.number).to_numpy()
        return float(np.nanmax(np.maximum(buses.emergency_v_min - v, v - buses.emergency_v_max)))

    def secure(self):
        return self.loading_pct() <= 100.1 and self.beyond_band_pu() <= 1e-4
