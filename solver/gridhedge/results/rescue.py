"""Saving a study somewhere else when its own folder does not take it."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gridhedge.errors import GridhedgeError
from gridhedge.results.analysis.summary import verdict
from gridhedge.results.figures import figures, money
from gridhedge.results.study import Study
from gridhedge.store.record import Record
from gridhedge.store.storage import save


@contextmanager
def rescuing(study: Study) -> Iterator[None]:
    """If storing a run's result fails, it goes to another disk. The error says where."""
    record = study._record
    try:
        yield
    except (GridhedgeError, OSError) as error:
        if spare := _save_elsewhere(record):
            fate = f"The study is in {spare} instead. Move it to where it belongs."
        else:
            fate = (
                f"No other folder takes it either, so the study is lost. {_in_brief(study)} If "
                "the run left a checkpoint, --resume goes on from that."
            )
        raise GridhedgeError(f"{error} {fate}") from error


def _in_brief(study: Study) -> str:
    record = study._record
    if not record.penalised:
        return verdict(study.analysis().summary)
    found = figures(record.case, record.scacopf)
    return (
        f"It scored {found['objective']:,.2f} {money(found['costs_invented'])}, with "
        f"{found['unevaluated']:,} contingencies unevaluated."
    )


def _save_elsewhere(record: Record) -> Path | None:
    for parent in (tempfile.gettempdir, Path.home):
        try:
            spare = Path(tempfile.mkdtemp(prefix="gridhedge-study-", dir=parent()))
        except (OSError, RuntimeError):
            continue
        try:
            save(record, spare)
        except GridhedgeError:
            shutil.rmtree(spare, ignore_errors=True)
        else:
            return spare
    return None
