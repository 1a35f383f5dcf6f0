from itertools import count

import pytest

from formats.samples import write_files
from gridhedge.errors import InputError
from gridhedge.formats.sources import read_case


@pytest.fixture
def read(tmp_path):
    """Read a fresh folder that holds these files, or that holds this text as a RAW file."""
    serial = count()

    def read_files(files, **options):
        files = {"case.raw": files} if isinstance(files, str) else files
        return read_case(write_files(tmp_path / f"case{next(serial)}", files), **options)

    return read_files


@pytest.fixture
def refusal(read):
    """The message with which `read` refuses."""

    def message(files, **options):
        with pytest.raises(InputError) as caught:
            read(files, **options)
        return str(caught.value)

    return message
