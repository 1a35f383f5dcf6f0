"""DC lines as fixed injections, against flows worked by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from formats.samples import raw, warned
from gridhedge.formats.check import mismatch

# No commutating impedance, so the power factor is the cosine of the firing angle.
BRIDGES = "1,2,30,5,0,0,230,0.85,1\n3,2,30,5,0,0,230,0.85,1"


def drawn(read, **parts):
    case = read(raw(load="", **parts))
    return case, case.buses.load * case.base_mva


@pytest.mark.parametrize(
    "line",
    ["'DC',1,10,510,500", "'DC',1,10,-500,500", "'DC',2,10,1000,500", "'DC',1,10,510,510,0,10"],
    ids=["rectifier power", "inverter power", "current", "compounded"],
)
def test_two_terminal_lines_at_one_kiloampere(read, line):
    case, mva = drawn(read, two_terminal_dc=f"{line}\n{BRIDGES}")
    assert_allclose(mva.real, [510, 0, -500])
    no_load_kv = 2 * 3 * np.sqrt(2) / np.pi * 230 * 0.85 * np.array([1.02, 1.01])
    assert_allclose(np.abs(mva[[0, 2]]), no_load_kv)
    assert (mva.imag[[0, 2]] > 0).all()
    assert warned(case, "DC lines held at their scheduled MW", ": 1.")


def test_a_blocked_line_draws_nothing(read):
    assert not drawn(read, two_terminal_dc=f"'DC',0,10,510,500\n{BRIDGES}")[1].any()


def test_an_impossible_schedule_is_refused(refusal):
    assert "no steady state" in refusal(raw(two_terminal_dc=f"'DC',1,10,-500,5,0,10\n{BRIDGES}"))


def test_voltage_source_converters_pay_their_losses(read):
    # 1 kA: 200 kV less 2 ohms leaves 198 MW, and each converter loses 1 MW and 0.5 MW a kA.
    line = "'V',1,2\n1,1,2,200,1.0,1000,0.5\n3,2,2,196.5,0.8,1000,0.5"
    assert_allclose(drawn(read, vsc_dc_line=line)[1], [201.5, 0, -196.5 * (1 + 0.75j)])


def test_a_converter_that_holds_a_voltage_supplies_what_its_bus_lacks(read):
    line = "'V',1,0\n1,1,1,200,1.0,0,0,0,0,0,1,2,-2\n3,2,1,50,1.0"
    case, mva = drawn(read, vsc_dc_line=line)
    assert abs(mismatch(case)[0][2].imag) < 1e-9
    assert abs(mva[0].imag) == pytest.approx(2)


def test_a_multi_terminal_grid_shares_its_current(read):
    grid = (
        "'MT',3,3,2,1,3\n"
        "1,2,30,5,0,0,230,0.9,1,1,1,0,525\n"
        "2,2,30,5,0,0,230,0.9,1,1,1,0,-252.5\n"
        "3,2,30,5,0,0,230,0.9,1,1,1,0,500\n"
        "1,1\n2,2\n3,3\n1,2,'1',1,20\n2,3,'1',1,10"
    )
    assert_allclose(drawn(read, multi_terminal_dc=grid)[1].real, [525, -252.5, -250])
