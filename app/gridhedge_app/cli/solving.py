"""The commands that find a dispatch."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer import Option

import gridhedge
from gridhedge import api
from gridhedge_app.cli import findings, output
from gridhedge_app.cli.log import show_log
from gridhedge_app.cli.options import (
    Controls,
    Corrective,
    Json,
    NlpSolver,
    Reader,
    Scheduler,
    ShortTermRating,
    Verbose,
    Workers,
    reads_case,
)
from gridhedge_app.cli.progress import progress_display
from gridhedge_app.cli.starting import start_run

_OUT = Option(metavar="DIR", help="The folder to store the study in.")


@reads_case
def solve(
    read: Reader,
    context: typer.Context,
    out: Annotated[Path, _OUT],
    time_limit: Annotated[float, Option(help="Seconds, up to the stored study.")] = 600.0,
    security: Annotated[
        Literal["penalised", "strict"] | None,
        Option(
            help="'strict' keeps every limit after each outage. 'penalised' prices violations.",
            show_default="strict; penalised for a competition set, or with an option of its own",
        ),
    ] = None,
    max_price: Annotated[
        float | None,
        Option(metavar="USD_PER_MWH", help="In strict security, leave what costs more to relieve."),
    ] = None,
    controls: Controls = None,
    corrective: Corrective = None,
    short_term_rating: ShortTermRating = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    method: Annotated[
        Literal["default", "paper", "extensive"] | None,
        Option(help="Penalised: 'paper' is the published method alone, 'extensive' one model."),
    ] = None,
    synchronous: Annotated[
        bool | None,
        Option("--synchronous/--asynchronous", help="Alternate master and outages, repeatably."),
    ] = None,
    security_weight: Annotated[
        float | None,
        Option(help="Penalised: multiplies the penalty after outages.", show_default="1"),
    ] = None,
    nlp_solver: Annotated[
        Literal["auto", "ipopt", "pounce"] | None,
        Option(help="The NLP solver that goes first, as for `acopf`.", show_default="auto"),
    ] = None,
    resume: Annotated[
        bool, Option("--resume", help="Go on from what DIR holds, with its settings.")
    ] = False,
    bound: Annotated[
        bool, Option("--bound", help="Then add a lower bound, and the gap, to the study.")
    ] = False,
    solution_files: Annotated[
        bool, Option("--solution-files", help="Also write solution1.txt and solution2.txt.")
    ] = False,
    verbose: Verbose = False,
    as_json: Json = False,
) -> None:
    """Find the secure dispatch, and compare it with plain ACOPF."""
    started = time.monotonic()
    choices: dict[str, Any] = {
        "security": security,
        "method": method,
        "security_weight": security_weight,
        "max_price": max_price,
        "controls": controls,
        "corrective": corrective,
        "short_term_rating": short_term_rating,
        "synchronous": synchronous,
        "nlp_solver": nlp_solver,
    }
    options: dict[str, Any] = dict(
        choices, time_limit=time_limit, workers=workers, scheduler=scheduler
    )
    _check_solution_files(solution_files, controls)
    case = start_run(
        lambda: api.amended(read(), penalised=bound or solution_files),  # both are of the score
        verbose,
        task=lambda x: "strict" if api.default_security(x, **choices) == "strict" else "penalised",
        **options,
    )
    if solution_files:
        api.check_options(case, security="penalised")
    # The folder stays claimed until the last file is written.
    context.with_resource(api.optional_folder(out, api.SOLUTION_FILES * solution_files))
    with progress_display() as show:
        study = gridhedge.solve(
            case,
            **options,
            folder=out,
            resume=resume,
            clock_start=started,
            on_progress=show,
        )
    summary = study.summary
    summary["seconds"] = time.monotonic() - started
    output.warn(summary["warnings"][len(case.warnings) :])
    if bound:
        study = _add_bound(study, out)
        summary = study.summary | {"seconds": summary["seconds"]}
    output.tell_if_stopped(summary, out)
    if solution_files:
        with api.watched(case):
            api.write_solutions(study, out, workers, scheduler)
    output.warn_of_stale_files(out, api.saved_tables(study), solutions=2 * solution_files)
    if as_json:
        output.print_json(summary)
    else:
        _print_study(study, summary, out)
    if _failed(summary):
        raise typer.Exit(output.FAILED)
    if not study.conclusive:
        raise typer.Exit(output.INCOMPLETE)


def _print_study(study: "gridhedge.Study", summary: output.Figures, out: Path) -> None:
    if summary["security"] == "strict":
        output.print_lines(findings.strict_lines(study))
    else:
        output.print_scores({"ACOPF": summary["acopf"], "SCACOPF": summary})
    if summary["gap"] is not None:
        least = f"{summary['lower_bound']:,.2f} {api.money(summary['costs_invented'])}"
        print(f"Lower bound {least}: a gap of {summary['gap']:.2%}.")
    if summary["security"] != "strict":
        output.print_lines(_power_flow_lines(study, summary))
    print(f"Ended after {summary['seconds']:.0f} s ({api.outcome(summary)}). To see the maps:")
    print(f"  gridhedge serve {out}")


def _power_flow_lines(study: "gridhedge.Study", summary: output.Figures) -> Iterator[str]:
    """The verdict on a penalised run's dispatch, and its worst violations."""
    yield ""
    if "analysis" in summary and not summary["analysis"]["unevaluated"]:
        verdict, *details = findings.analysis_lines(study.analysis(), own_file=False)
        yield from (f"In power flows: {verdict}", *details)
    else:
        yield f"In power flows: {api.flow_verdict(summary)}"
    yield ""


def _failed(summary: output.Figures) -> bool:
    if summary["ending"] == "cluster lost":
        return True
    if summary["security"] == "strict":
        return summary["analysis"]["base_status"] == "diverged"
    return not summary["feasible"]


@reads_case
def acopf(
    read: Reader,
    context: typer.Context,
    out: Annotated[Path | None, _OUT] = None,
    hard_limits: Annotated[
        bool | None,
        Option(
            "--hard-limits/--no-hard-limits",
            help="Forbid imbalance and overload, as PGLib does, or give them a price.",
            show_default="hard, except for a competition set or with --solution-files",
        ),
    ] = None,
    controls: Controls = None,
    nlp_solver: NlpSolver = "auto",
    solution_files: Annotated[
        bool, Option("--solution-files", help="Also write solution1.txt.")
    ] = False,
    verbose: Verbose = False,
    as_json: Json = False,
) -> None:
    """Find the cheapest dispatch of the base case alone."""
    started = time.monotonic()
    show_log(verbose)
    if solution_files and out is None:
        raise gridhedge.InputError("--solution-files needs a folder to write in. Add --out DIR.")
    _check_solution_files(solution_files, controls)
    case = api.amended(read(), penalised=solution_files)
    output.warn(api.warnings_for(case.warnings, "acopf"))
    context.with_resource(api.optional_folder(out, api.SOLUTION_FILES[:1] * solution_files))
    with api.watched(case):
        study = gridhedge.acopf(
            case, hard_limits=hard_limits, controls=controls, nlp_solver=nlp_solver, folder=out
        )
    if out is not None:
        if solution_files:
            study.write_solution_files(out, contingencies=False)
        output.warn_of_stale_files(out, api.saved_tables(study), solutions=int(solution_files))
    summary = study.summary
    output.warn(each for each in summary["warnings"] if each.startswith("The base case"))
    figures = summary["acopf"] | {"seconds": time.monotonic() - started}
    if controls:
        output.warn(api.run_details(study).notes)
        figures |= {name: summary[name] for name in ("controls", "controls_moved")}
    output.report("ACOPF", figures, as_json)
    if controls and not as_json:
        output.print_lines(findings.control_lines(study))


def _check_solution_files(wanted: bool, controls: str | None) -> None:
    if wanted and set((controls or "").lower().replace(",", " ").split()) - {"shunts"}:
        raise gridhedge.InputError(
            "Solution files hold no taps, phase shifters or DC links. Leave out --solution-files, "
            "and use `gridhedge export` afterwards."
        )


def _add_bound(study: "gridhedge.Study", out: Path) -> "gridhedge.Study":
    """The study is already stored, and stands even if no bound is found."""
    try:
        bounded = study.with_bound()
        bounded.save(out)
    except gridhedge.GridhedgeError as error:
        output.warn([f"The study has no bound. {error}"])
        return study
    return bounded
