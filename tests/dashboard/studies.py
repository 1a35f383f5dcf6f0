"""The studies that the dashboard's and the plots' tests share. Each is solved once."""

from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from functools import cache, partial

from distributed import Client, LocalCluster

import gridhedge
import small_cases
from controlled_cases import feeder, lose, shifted_lines, with_shunts

HOSTILE = '=1+1<img src=x onerror="console.error(1)">'


@contextmanager
def cluster_here():
    """Its worker is a thread, which has no libraries and no kernels to load again."""
    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        yield cluster


@contextmanager
def client_here():
    with cluster_here() as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@cache
def penalised_case14():
    with client_here() as client:
        return gridhedge.solve(
            gridhedge.read("case14"), synchronous=True, client=client, security="penalised"
        )


@cache
def small_studies():
    """A study or an analysis of each kind, by name."""
    case, shifted = small_cases.two_units(), shifted_lines()
    banded = with_shunts(feeder(35, lose(0)), [1], 6, 0.1, band_min=0.97, band_max=1.03)
    with client_here() as client:
        analyse = partial(gridhedge.analyse, client=client)
        strict = partial(gridhedge.solve, security="strict", client=client)
        whole = analyse(case)
        corrective = strict(shifted, controls="shifters", corrective=10, synchronous=True)
        unpushed = copy(corrective._record.scacopf)
        unpushed.terms = ()
        return {
            "analysed": analyse(small_cases.twin_lines(label=HOSTILE)),
            "no outages": analyse(replace(case, outages=())),
            "no base": analyse(small_cases.short_of_capacity()),
            "no time": gridhedge.Analysis(
                case, replace(whole._outcomes, outages={}), 1.0, "time limit"
            ),
            "interface": analyse(case.with_limit("export", flows=[(1, 2, "1")], max_mw=10)),
            "tiny": analyse(small_cases.twin_lines(0.4).with_ratings({(1, 2, "2"): 0.23})),
            "base": analyse(small_cases.twin_lines(label="base")),
            "screened": gridhedge.screen(case, whole.generators(), client=client),
            "acopf": gridhedge.acopf(case),
            "spur": gridhedge.solve(small_cases.spur(), client=client, security="penalised"),
            "unfixable": strict(small_cases.twin_lines()),
            "no costs": strict(small_cases.two_units(priced=False)),
            "capped": strict(case, max_price=20),
            "corrective": corrective,
            "no pushes": gridhedge.Study(replace(corrective._record, scacopf=unpushed)),
            "short term": analyse(shifted, corrective, corrective=20, short_term_rating="110%"),
            "pairs": analyse(shifted, corrective, corrective=20, first_outages="all"),
            "regulated": analyse(banded, regulate="shunts"),
            "controls": gridhedge.acopf(shifted, controls="shifters"),
        }
