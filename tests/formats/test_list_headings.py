"""A column of a CSV list that is not read never changes an outage in silence."""

import pytest

from formats.test_lists import GRID
from gridhedge.grid.case import Outage


def listing(text):
    return {"case.raw": GRID, "outages.csv": text}


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("ID,from_bus,to_bus,circuit\n1,1,2,2\n1,4,2,1\n", "the column 'ID'"),
        ("ID,from_bus,to_bus\n1,4,2\n2,1,2\n", "the column 'ID'"),
        ("ID,type,bus,unit\n1,unit,4,1\n1,unit,4,2\n", "the column 'ID'"),
        ("Fall,from,to,ckt\nA,1,2,2\nA,4,2,1\n", "the column 'Fall'"),
        (",from,to,ckt\nA,1,2,2\nA,4,2,1\n", "column 1"),
        ("from,to,ckt,Group\n1,2,2,A\n4,2,1,A\n", "the column 'Group'"),
        ("from,to,ckt,ID\n1,2,2,7\n4,2,1,7\n", "the column 'ID'"),
        ("contingency,from,to,Parallel\nA,1,2,2\n", "the column 'Parallel'"),
        ("contingency,type,bus,Machine Nr\nA,unit,4,2\n", "the column 'Machine Nr'"),
        ("contingency,type,bus,Load ID\nA,load,2,1\n", "the column 'Load ID'"),
        ("contingency,Device,bus,id\nA,load,4,1\n", "the column 'Device'"),
        ("contingency,from,to,ckt,from,to,ckt\nA,1,2,2,4,2,1\n", "the column 'from'"),
        ("contingency,bus,unit,bus 2,unit 2\nA,4,1,4,2\n", "the column 'unit 2'"),
    ],
)
def test_a_column_that_may_change_an_outage_is_named(refusal, text, column):
    assert column in refusal(listing(text))


@pytest.mark.parametrize(
    "text",
    [
        "contingency,from_bus,to_bus,Circuit Number\nA,1,2,2\nB,4,2,1\n",
        "ID,from,to,ckt\n1,1,2,2\n2,4,2,1\n",
        "from,to,ID\n1,2,2\n4,2,1\n",
        "from,to,ckt,kV,Remarks\n1,2,2,69,ok\n4,2,,69,ok\n",
        "Area,contingency,from,to,ckt,From (name)\n1,A,1,2,2,North\n1,B,4,2,1,East\n",
    ],
)
def test_other_columns_are_passed_over(read, text):
    assert [each.branches for each in read(listing(text)).outages] == [(1,), (2,)]


def test_row_numbers_are_not_taken_for_units(read):
    case = read(listing("ID,contingency,bus,unit\n1,A,4,2\n2,B,4,1\n"))
    assert case.outages == (Outage("A", (2,)), Outage("B", (1,)))
