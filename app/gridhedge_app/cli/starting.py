"""How each command that uses a cluster begins."""

from typing import TYPE_CHECKING, Any

from gridhedge import api
from gridhedge_app.cli import output
from gridhedge_app.cli.log import show_log
from gridhedge_app.cli.options import Reader
from gridhedge_app.startup import nothing_to_lose

if TYPE_CHECKING:
    from gridhedge import Case


def start_run(read: Reader, verbose: bool, scheduler: str | None, **options: Any) -> "Case":
    """Check the options and read the case, while the workers' fork server loads."""
    show_log(verbose)
    if scheduler is None:
        api.start_fork_server()
    with nothing_to_lose():
        api.check_options(scheduler=scheduler, **options)
        case = read()
    output.warn(case.warnings)
    return case
