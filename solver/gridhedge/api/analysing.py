"""`gridhedge.analyse`: a plain power flow for the base case and for each contingency."""

import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from threading import Event
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from distributed import Client

from gridhedge.analysis.outcomes import Outcomes
from gridhedge.analysis.responses import regulated_base, with_actions
from gridhedge.api.files import optional_folder, table_files
from gridhedge.api.runs.operation import checked_options, operated
from gridhedge.api.runs.progress_line import progress_line
from gridhedge.api.runs.setpoints import filed_setpoints, table_setpoints
from gridhedge.api.runs.termination import ending_of
from gridhedge.arguments import check_choice, positive, public
from gridhedge.case.case import check_case
from gridhedge.case.lookup import check_same_grid
from gridhedge.cluster.connection import cluster_for
from gridhedge.cluster.driver import Driver
from gridhedge.decomposition.strict.candidate import Candidate
from gridhedge.decomposition.strict.evaluating import Analyser
from gridhedge.errors import InputError, SolveError
from gridhedge.formats.competition.solution import read_solution1
from gridhedge.grid.case import Case
from gridhedge.grid.equipment.adjustable import Kind
from gridhedge.results.analysis.analysis import Analysis
from gridhedge.results.rescue import rescuing
from gridhedge.results.study import Study, load
from gridhedge.runtime.interrupts import stopping
from gridhedge.runtime.native import NATIVE_LOCK
from gridhedge.scheduling.analysing import AnalysisRun
from gridhedge.scheduling.progress import Progress
from gridhedge.scheduling.run import Plan
from gridhedge.store.folders import keeping
from gridhedge.store.storage import FILE_NAME

Response = Literal["droop", "swing"]

_SWING = "The swing bus takes every loss, even beyond its units' MW limits."
_NO_MVAR_LIMITS = "Reactive limits are ignored, so units may give Mvar that they do not have."


@public
def analyse(
    case: Case,
    dispatch: Any = None,
    *,
    regulate: str | Iterable[str] | None = None,
    corrective: float | None = None,
    short_term_rating: str | float | None = None,
    controls: str | Iterable[str] | None = None,
    first_outages: str | Iterable[str] | None = None,
    response: Response = "droop",
    ignore_reactive_limits: bool = False,
    time_limit: float | None = None,
    folder: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Client | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    stop: Event | None = None,
) -> Analysis:
    """Solve one AC power flow for the base case, and one for each contingency.

    Droop and voltage regulators act within their limits. Nothing else moves unless an option says
    so, and what is cut off goes dark. It returns an `Analysis`. The arguments that are not listed
    are those of `solve`.

    Parameters
    ----------
    dispatch
        By default, the file's own set-points. Else a study or its folder, for its secure
        dispatch; the path of a solution1.txt; or a generator table of a case, a study or an
        analysis, or any table with `p_mw` and `v_pu` for each running unit.
    regulate
        "taps", "shunts" or both: these follow their own voltage bands, in whole steps, before and
        after an outage. Their moves are listed as `actions`.
    corrective, short_term_rating, controls
        Look for `actions` after each outage that needs them. The base case stays as it is given.
    first_outages
        For N-1-1: labels of contingencies, or "all". After each of them and its actions, every
        other contingency follows, with the label "FIRST then SECOND".
    response
        "swing" lets the swing bus take the base mismatch and every loss, with no limit, as a
        plain power flow of most programs does. If it is lost, the largest unit takes over.
    ignore_reactive_limits
        Every regulator holds its set-point, whatever Mvar that takes.
    time_limit
        Seconds, after which the remaining outages stay unevaluated. By default there is none.
    folder
        Write outages.csv, violations.csv and a study there.
    """
    started = time.monotonic()
    check_case(case)
    check_choice("response", response, get_args(Response))
    limit = float("inf") if time_limit is None else positive("time limit", time_limit)
    cluster = cluster_for(workers, scheduler, client)
    options = checked_options(controls, corrective, short_term_rating, regulate)
    if options.controls and options.minutes is None:
        raise InputError(
            "In an analysis, controls move only as corrective actions. Give the minutes for those "
            "or, to have devices follow their own bands, use regulate."
        )
    case, notes = operated(case, options, first_outages)
    case = replace(
        case, swing_response=response == "swing", reactive_limits=not ignore_reactive_limits
    )
    notes += [_SWING] * case.swing_response + [_NO_MVAR_LIMITS] * (not case.reactive_limits)
    given, said = _given(case, dispatch)
    notes += said
    if options.regulate:
        with NATIVE_LOCK:
            given.point, moves, loading = regulated_base(case, given.point, given.as_filed)
    show, stop = on_progress or progress_line(case.name), stop or Event()
    with optional_folder(folder, table_files(case)) as path, stopping(stop):
        _check_not_the_source(path, dispatch)
        show(Progress(time.monotonic() - started, "starting", len(case.outages)))
        run = AnalysisRun(case, Plan(deadline=limit), [given])
        with cluster as connected:
            Driver(run, connected, started).run(show, stop)
        if given.analysis is None and run.out_of_time:  # the base case is always solved
            with NATIVE_LOCK:
                given.take(Outcomes.begin(Analyser(case).flows(given.point, given.as_filed)))
        if given.analysis is None:
            raise SolveError("The run ended before the base power flow was solved. Run it again.")
        if options.regulate:
            given.analysis.base = with_actions(given.analysis.base, moves, loading)
        seconds, ending = time.monotonic() - started, ending_of([run], stop)
        analysis = Analysis(case, given.analysis, seconds, ending, [*notes, *run.notes])
        if path:
            with rescuing(Study(analysis._as_record())), keeping(path / FILE_NAME):
                analysis.save(path)
    return analysis


analyze = analyse


def _check_not_the_source(folder: Path | None, dispatch: Any) -> None:
    if folder and isinstance(dispatch, str | PathLike) and (folder / FILE_NAME).is_file():
        source = Path(dispatch)
        if folder.samefile(source if source.is_dir() else source.parent):
            raise InputError(
                f"{folder}: the analysis would replace the study there. Choose another folder."
            )


def _given(case: Case, dispatch: Any) -> tuple[Candidate, list[str]]:
    if dispatch is None:
        point, notes = filed_setpoints(case)
        return Candidate(0, point, as_filed=True), notes
    if isinstance(dispatch, str | PathLike):
        if not (Path(dispatch).is_dir() or Path(dispatch).suffix == ".npz"):
            return Candidate(0, read_solution1(Path(dispatch), case)), []
        dispatch = load(dispatch)
    if isinstance(dispatch, Study):
        check_same_grid(case, dispatch.case)
        record, notes = dispatch._record, list[str]()
        stored = record.scacopf_analysis
        point = stored.setpoints if stored else record.scacopf.point
        if point.equipment and (point.equipment.kind == Kind.LINK).any():
            own, theirs = (each.devices.dc_terminals.bus for each in (case, record.case))
            if not np.array_equal(own, theirs):
                raise InputError(
                    f"The study sets DC links, and {case.name} has other ones. Give its own case."
                )
        if record.case.corrective and not case.corrective:
            notes.append("The study counts on corrective actions, and this analysis takes none.")
        return Candidate(0, point, as_filed=bool(stored and stored.as_filed)), notes
    if isinstance(dispatch, pd.DataFrame):
        point, notes, as_filed = table_setpoints(case, dispatch)
        if not as_filed and (case.buses.switched_max > case.buses.switched_min).any():
            notes.append("A generator table has no shunts, so they keep the file's settings.")
        return Candidate(0, point, as_filed=as_filed), notes
    raise InputError(
        f"The dispatch is a {type(dispatch).__name__}. Give a study, its folder, the path of a "
        "solution1.txt, or a DataFrame with p_mw and v_pu for each unit."
    )
