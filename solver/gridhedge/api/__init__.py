"""The entry points, and what the command line, dashboard and plots need besides.

The app imports `gridhedge` and this package, and nothing below them. Only the functions that
`gridhedge.__all__` lists are promised to users. The names here may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gridhedge.api.cases import amended as amended
    from gridhedge.api.cases import case_facts as case_facts
    from gridhedge.api.cases import watched as watched
    from gridhedge.api.files import SOLUTION_FILES as SOLUTION_FILES
    from gridhedge.api.files import STUDY_FILE as STUDY_FILE
    from gridhedge.api.files import keep_layout as keep_layout
    from gridhedge.api.files import optional_folder as optional_folder
    from gridhedge.api.files import read_text as read_text
    from gridhedge.api.files import stale_files as stale_files
    from gridhedge.api.files import write_solutions as write_solutions
    from gridhedge.api.runs.choices import default_security as default_security
    from gridhedge.api.runs.forking import start_fork_server as start_fork_server
    from gridhedge.api.runs.progress_line import COMPILING as COMPILING
    from gridhedge.api.runs.progress_line import describe_counts as describe_counts
    from gridhedge.api.runs.progress_line import describe_progress as describe_progress
    from gridhedge.api.runs.progress_line import printable as printable
    from gridhedge.api.solving import check_options as check_options
    from gridhedge.api.solving import count_workers as count_workers
    from gridhedge.arguments import check_choice as check_choice
    from gridhedge.arguments import public as public
    from gridhedge.case.lookup import check_same_grid as check_same_grid
    from gridhedge.formats.files import example_names as example_names
    from gridhedge.formats.text.capacity import MOST_BYTES as MOST_BYTES
    from gridhedge.formats.text.notices import Task as Task
    from gridhedge.formats.text.notices import warnings_for as warnings_for
    from gridhedge.results.analysis.one_outage import OutageFlows as OutageFlows
    from gridhedge.results.analysis.one_outage import contingency_flows as contingency_flows
    from gridhedge.results.analysis.one_outage import shown_labels as shown_labels
    from gridhedge.results.analysis.one_outage import what_if_flows as what_if_flows
    from gridhedge.results.analysis.setpoints import setpoint_changes as setpoint_changes
    from gridhedge.results.analysis.summary import corrective_saving as corrective_saving
    from gridhedge.results.analysis.summary import verdict as verdict
    from gridhedge.results.csv_files import csv_text as csv_text
    from gridhedge.results.details import cut_off_buses as cut_off_buses
    from gridhedge.results.details import listed_contingency as listed_contingency
    from gridhedge.results.details import outage_places as outage_places
    from gridhedge.results.details import run_details as run_details
    from gridhedge.results.details import saved_tables as saved_tables
    from gridhedge.results.details import start_state_steps as start_state_steps
    from gridhedge.results.details import unserved_load_warnings as unserved_load_warnings
    from gridhedge.results.figures import is_unknown as is_unknown
    from gridhedge.results.figures import money as money
    from gridhedge.results.map_geometry import MapGeometry as MapGeometry
    from gridhedge.results.map_geometry import map_geometry as map_geometry
    from gridhedge.results.outcome import flow_verdict as flow_verdict
    from gridhedge.results.outcome import is_within_limits as is_within_limits
    from gridhedge.results.outcome import outcome as outcome
    from gridhedge.results.outcome import search_failure as search_failure
    from gridhedge.results.rescue import rescuing as rescuing
    from gridhedge.results.study import check_study as check_study
    from gridhedge.runtime.kernel_cache import compiling as compiling
    from gridhedge.scheduling.progress import TaskSpan as TaskSpan
    from gridhedge.scoring.penalties import SECURE_PENALTY as SECURE_PENALTY
    from gridhedge.store.storage import writable_folder as writable_folder

# Loaded on first use, so that --help is quick and the fork server starts before dask loads.
_HOMES = {
    # Checks for the arguments of the plots, which are public too
    "check_choice": "arguments",
    "public": "arguments",
    "check_same_grid": "case.lookup",
    "check_study": "results.study",
    # Cases
    "amended": "api.cases",
    "case_facts": "api.cases",
    "watched": "api.cases",
    "example_names": "formats.files",
    "MOST_BYTES": "formats.text.capacity",
    "Task": "formats.text.notices",
    "warnings_for": "formats.text.notices",
    # Runs
    "start_fork_server": "api.runs.forking",
    "COMPILING": "api.runs.progress_line",
    "describe_counts": "api.runs.progress_line",
    "describe_progress": "api.runs.progress_line",
    "printable": "api.runs.progress_line",
    "compiling": "runtime.kernel_cache",
    "check_options": "api.solving",
    "count_workers": "api.solving",
    "default_security": "api.runs.choices",
    # Studies
    "OutageFlows": "results.analysis.one_outage",
    "contingency_flows": "results.analysis.one_outage",
    "shown_labels": "results.analysis.one_outage",
    "what_if_flows": "results.analysis.one_outage",
    "setpoint_changes": "results.analysis.setpoints",
    "corrective_saving": "results.analysis.summary",
    "verdict": "results.analysis.summary",
    "is_unknown": "results.figures",
    "money": "results.figures",
    "saved_tables": "results.details",
    "unserved_load_warnings": "results.details",
    "cut_off_buses": "results.details",
    "listed_contingency": "results.details",
    "outage_places": "results.details",
    "run_details": "results.details",
    "start_state_steps": "results.details",
    "MapGeometry": "results.map_geometry",
    "map_geometry": "results.map_geometry",
    "flow_verdict": "results.outcome",
    "is_within_limits": "results.outcome",
    "outcome": "results.outcome",
    "search_failure": "results.outcome",
    "SECURE_PENALTY": "scoring.penalties",
    "TaskSpan": "scheduling.progress",
    # Files
    "csv_text": "results.csv_files",
    "optional_folder": "api.files",
    "stale_files": "api.files",
    "SOLUTION_FILES": "api.files",
    "STUDY_FILE": "api.files",
    "keep_layout": "api.files",
    "read_text": "api.files",
    "write_solutions": "api.files",
    "rescuing": "results.rescue",
    "writable_folder": "store.storage",
}

if not TYPE_CHECKING:  # or mypy would accept any name

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'gridhedge.api' has no attribute {name!r}")
        return getattr(import_module(f"gridhedge.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(_HOMES)
