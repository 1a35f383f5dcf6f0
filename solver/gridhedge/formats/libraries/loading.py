"""Which library a network belongs to, and the calls into it."""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from importlib import import_module
from io import StringIO
from types import ModuleType

from gridhedge.errors import GridhedgeError, InputError


@dataclass(frozen=True)
class Library:
    """Its module here has `name_of`, `read` and `written`."""

    title: str
    package: str
    network_class: str
    folder: str

    def module(self, place: str) -> ModuleType:
        try:
            with _quiet(self.package), redirect_stdout(StringIO()):  # pypowsybl prints a notice
                import_module(self.package)
                return import_module(f"{__package__}.{self.folder}.network")
        except ImportError as error:
            raise InputError(
                f"{place}: reading this needs {self.title}, which cannot be imported ({error}). "
                f"Install it with: pip install --upgrade {self.package}"
            ) from None

    @contextmanager
    def calling(self, place: str) -> Iterator[None]:
        """Keep the library quiet about our copy, and turn its failures into input errors."""
        try:
            with _quiet(self.package):
                yield
        except (GridhedgeError, MemoryError):
            raise
        except Exception as error:  # each library has its own kinds, and raises plain ones too
            version = getattr(sys.modules[self.package], "__version__", "")
            raise InputError(
                f"{place}: it cannot be converted with {self.title} {version} "
                f"({type(error).__name__}: {error}). Check that it is complete, and that "
                f"{self.title}'s own power flow accepts it."
            ) from error


PANDAPOWER = Library("pandapower", "pandapower", "pandapowerNet", "pandapower")
PYPSA = Library("PyPSA", "pypsa", "Network", "pypsa")
POWSYBL = Library("pypowsybl", "pypowsybl", "Network", "powsybl")


def library_of(network: object) -> Library | None:
    """By the names of its classes, so that no library is imported to find out."""
    classes = {(kind.__module__.partition(".")[0], kind.__name__) for kind in type(network).__mro__}
    known = PANDAPOWER, PYPSA, POWSYBL
    return next((each for each in known if (each.package, each.network_class) in classes), None)


@contextmanager
def _quiet(package: str) -> Iterator[None]:
    logger = logging.getLogger(package)
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)
