"""How each command that uses a cluster begins."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from gridhedge import api
from gridhedge_app.cli import output
from gridhedge_app.cli.log import show_log
from gridhedge_app.cli.options import Reader
from gridhedge_app.startup import nothing_to_lose

if TYPE_CHECKING:
    from gridhedge import Case
    from gridhedge.api import Task


def start_run(
    read: Reader,
    verbose: bool,
    scheduler: str | None,
    task: "Task | Callable[[Case], Task]" = "penalised",
    **options: Any,
) -> "Case":
    """Check the options and read the case, while the workers' fork server loads.

    It prints the case's warnings that bear on `task`, which may depend on the case.
    """
    show_log(verbose)
    if scheduler is None:
        api.start_fork_server()
    with nothing_to_lose():
        api.check_options(scheduler=scheduler, **options)
        case = read()
    output.warn(api.warnings_for(case.warnings, task(case) if callable(task) else task))
    return case
