"""Bytes to text, on the short files that a detector finds hardest."""

import itertools

import pytest

from gridhedge.formats.text.document import Document

NAMES = ["Zürich", "ÅÄÖ", "ÉÈÀÇ", "€/MWh", "¢", "O\u2019Neil", "°", "plain"]
LAYOUTS = [
    "bus,name\n1,{}\n",
    "bus;cost ({})\n1;2,5\n",
    "1,2,3 / {}\n0\n",
    "% coding: latin1\n{}\n",
]


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_short_files_keep_their_names(encoding):
    for layout, name, rows in itertools.product(LAYOUTS, NAMES, (1, 40)):
        text = layout.format(name) * rows
        assert Document("a.csv", text.encode(encoding)).text == text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be"])
def test_a_file_may_be_mostly_names_in_another_script(encoding):
    text = "1,上海市浦东新区第一变电站东区\n" * 3
    assert Document("a.csv", text.encode(encoding)).text == text


@pytest.mark.parametrize(("name", "encoding"), [("東京、変電所", "shift_jis"), ("Ťaž", "cp1250")])
def test_another_code_page_keeps_its_numbers(name, encoding):
    text = Document("a.csv", f"1,{name},2.5\n".encode(encoding)).text
    assert text.startswith("1,") and text.endswith(",2.5\n")


def test_utf16_that_breaks_off_is_refused(refusal):
    assert "Export the file again" in refusal({"a.raw": "0,100\n33".encode("utf-16")[:-1]})
