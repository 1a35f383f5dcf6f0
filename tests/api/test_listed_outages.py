"""A listed contingency is found by its elements, in whatever order they stand."""

from dataclasses import replace

import pandas as pd

import gridhedge
import promises
from gridhedge.api.runs.warm_start import master_start_from
from gridhedge.case.lookup import Lookup
from gridhedge.contingency.evaluator import Evaluation
from gridhedge.grid.case import Outage
from gridhedge.results.study import Study


def kept_with(k, **elements):
    """The kept study, as if contingency k had listed these elements."""
    record = gridhedge.load(promises.PRESENT_FORMAT)._record
    outages = list(record.case.outages)
    outages[k] = replace(outages[k], **elements)
    return Study(replace(record, case=replace(record.case, outages=tuple(outages))))


def test_the_same_label_comes_first_and_then_the_first_listed(case):
    listed = Outage("a", (1, 0), (5, 2)), Outage("b", (0, 1), (2, 5)), Outage("c", (0,), (2, 5))
    find = Lookup(replace(case, outages=listed))
    assert [find.listed(Outage(label, (0, 1), (5, 2))) for label in "abcd"] == [0, 1, 0, 0]
    assert find.listed(Outage("a", (2, 5), (0, 1))) is None


def test_what_if_shows_the_stored_state_of_a_listed_contingency():
    study = kept_with(0, branches=(4, 0))
    for dispatch in study._record.dispatches.values():  # a state that no solve would find again
        summary = dispatch.summaries[0]._replace(penalty=-1.0)
        dispatch.record(Evaluation(0, summary, state=dispatch.point))
    ids, listed = study.branches.index[[0, 4]], study.inspect("L_1_2_1")
    for order in (ids, ids[::-1]):
        pd.testing.assert_frame_equal(study.what_if(branches=order).totals, listed.totals)


def test_a_warm_start_keeps_the_cuts_of_a_reordered_contingency():
    terms = gridhedge.load(promises.PRESENT_FORMAT)._record.scacopf.terms
    k = next(term.contingency for term in terms if term.cut)
    study, reordered = kept_with(k, generators=(3, 4)), kept_with(k, generators=(4, 3)).case
    same, other = (master_start_from(case, study, "default") for case in (study.case, reordered))
    assert k in [cut.contingency for cut in other.cuts]
    assert len(other.cuts) == len(same.cuts)
