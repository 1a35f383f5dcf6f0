"""MATPOWER cases: their meaning, the statements that are followed, and MAT-files."""

import io

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from formats.samples import MATPOWER, assert_same_case, changed, mw_cost, warned
from gridhedge.formats.matpower.script import read_script
from gridhedge.formats.text.document import Document
from gridhedge.formats.text.report import Report

AFTER = len(MATPOWER.splitlines()) + 1


def values(text):
    found = read_script(Document("a.m", text.encode()), Report())
    return {name: getattr(value, "values", value) for name, value in found.items()}


def mat_file(variables, **options):
    buffer = io.BytesIO()
    savemat(buffer, variables, **options)
    return buffer.getvalue()


def as_struct():
    mpc = values(MATPOWER)
    return mpc | {"bus_name": np.array(mpc["bus_name"], dtype=object)[:, None]}


def test_matpower_keeps_its_own_meaning(read):
    case = read({"grid.m": MATPOWER})
    branches = case.branches
    assert (case.islands, case.droop_by_area) == ("trip", False)
    assert case.buses.name.tolist() == ["NORTH", "SOUTH; 50% 'B'", "MÜHLE"]
    assert_allclose([case.buses.load[1], case.buses.shunt[1]], [0.8 + 0.2j, 0.01 + 0.15j])
    assert_allclose(case.generators.droop, [200, 50, 50])
    assert not branches.limits_current.any()
    assert_allclose(branches.rating, [1, 0.8, np.inf])
    assert_allclose(branches.emergency_rating, [1.2, 0.9, np.inf])
    assert_allclose(branches.angle_min, [-np.pi / 6, -np.inf, -np.inf])
    assert_allclose(branches.angle_max, [np.pi / 6, np.inf, np.inf])
    assert_allclose(branches.admittances[0, 2], (1 / (0.002 + 0.08j) + 0.05j) / 1.25**2)
    assert_allclose(mw_cost(case, 100, 35, 2), [2200, 1200, 70])
    assert [o.label for o in case.outages] == ["G_1_1", "G_7_1", "L_1_2_1", "L_2_1_2", "T_2_7_1"]


def test_participation_factors_give_the_droop(read):
    case = read({"a.m": MATPOWER + "mpc.gen = [mpc.gen zeros(3, 10) [0.2; 0.8; 0]];"})
    assert_allclose(case.generators.droop, [50, 200, 0])


def test_dc_lines_are_fixed_injections(read):
    lines = (
        "mpc.dcline = [1 7 1 50 0 5 -3 1 1 0 99 0 0 0 0 1 0.02; 1 2 0 9 9 0 0 1 1 0 9 0 0 0 0 0 0];"
    )
    case = read({"a.m": MATPOWER + lines})
    assert_allclose(case.buses.load * 100, [50 - 5j, 80 + 20j, 10 - 48 + 7j])


def test_a_dispatchable_load_neither_responds_nor_fails(read):
    case = read({"a.m": MATPOWER + "mpc.gen(2, [9 10]) = [0 -20];"})
    assert (case.generators.p_min[1], case.generators.droop[1]) == (-0.2, 0)
    assert "G_7_1" not in [outage.label for outage in case.outages]
    assert warned(case, "Dispatchable loads read as units")


def test_infinite_limits_become_finite(read):
    case = read({"a.m": changed(MATPOWER, "90 -40 1.02 100 1 200", "Inf -Inf 1.02 100 1 inf")})
    units = case.generators
    assert [units.q_min[0], units.q_max[0], units.p_max[0]] == [-10, 10, 10]
    assert warned(case, "infinite limits were replaced by 1,000")


def test_an_infinite_limit_never_crosses_or_moves_the_other(read):
    text = changed(changed(MATPOWER, "1 200 20;", "1 Inf 1500;"), "1.06 0.94", "Inf 1.6")
    case = read({"a.m": text})
    assert (case.generators.p_min[0], case.generators.p_max[0]) == (15, 15)
    assert (case.buses.v_min[0], case.buses.v_max[0]) == (1.6, 1.6)


def test_a_polynomial_may_have_leading_zeros_but_no_degree_that_the_tables_lack(read, refusal):
    def with_terms(terms):
        return {"a.m": f"{MATPOWER}mpc.gencost = ones(3, 1) .* [2 0 0 {terms}];"}

    assert_allclose(mw_cost(read(with_terms("202 zeros(1, 200) 20 5")), 1, 2, 3), [25, 45, 65])
    assert "a polynomial of degree 10" in refusal(with_terms("11 ones(1, 11)"))


def test_what_is_ignored_is_reported(read):
    case = read({"a.m": MATPOWER + "mpc.gencost = [mpc.gencost; mpc.gencost]; mpc.if.map = [1 2];"})
    assert warned(case, "Reactive power costs ignored: 3.")
    assert warned(case, "fields ignored", "if.map")


def test_version_1_has_no_struct_and_no_angle_limits(read):
    text = changed(MATPOWER, "mpc = grid", "[baseMVA, bus, gen, branch, areas, gencost] = grid")
    case = read({"a.m": text.replace("mpc.", "")})
    assert_same_case(case, read({"a.m": MATPOWER}), but=("name", "angle_min", "angle_max"))
    assert np.isinf(case.branches.angle_max).all()


def test_unit_conversions_are_applied(read):
    statements = """
    [PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
        VA, BASE_KV] = idx_bus;
    [~, ~, R, X] = idx_brch;
    Vbase = mpc.bus(1, BASE_KV) * 1e3;  %% in volts
    mpc.branch(:, [R X]) = mpc.branch(:, [R X]) / (Vbase^2 / (mpc.baseMVA * 1e6));
    mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
    mpc.branch(2, :) = [];
    end
    """
    case = read({"a.m": MATPOWER + statements})
    assert_allclose(1 / case.branches.series, np.array([0.01 + 0.1j, 0.002 + 0.08j]) / 529)
    assert_allclose(case.buses.load[1], 8e-4 + 2e-4j)


@pytest.mark.parametrize(
    ("statements", "expected"),
    [
        ("y = [1 -2, 3 - 1, 4-1 +5];", [[1, -2, 2, 3, 5]]),
        ("y = [1 - 2];", [[-1]]),
        ("y = -2^2 + 2^-1 * 4 - 8/2/2;", [[-4]]),
        ("y = [135/sqrt(9) (1) 1d2 .5 ... more\n 6];", [[45, 1, 100, 0.5, 6]]),
        ("a = [1 2; 3 4]; y = a' .* 2.^a;", [[2, 12], [16, 64]]),
        ("a = 10:-2:4; y = [a(end) a(2:end-1) a(end, 1)];", [[4, 8, 6, 10]]),
        ("y = [1; 5; 9]; y(y > 2 & ~isinf(y)) = 0;", [[1], [0], [0]]),
        ("y = [1 2; 3 4]; y(find(y(:, 1) == 3), end) = size(y, 1);", [[1, 2], [3, 2]]),
        ("y = [1 2; 3 4]; b = y; b(1, 1) = 9; y(:, 2) = [];", [[1], [3]]),
        ("a = [1 2]; y = a; b = a'; a(1) = 7; b(2) = 8; y(2) = y(2) + a(2);", [[1, 4]]),
        ("y = 1; if nargout == 0, disp(y); y = 2; end\nif nargin() < 1, y = y + 5; end", [[6]]),
        ("y = 2; if ~nargout\n help grid\nelse\n fprintf('%d; ok\\n', y); end", [[2]]),
        ("clc; a = [4 5 6]; y = [numel(a) length(a') isempty(a)];", [[3, 3, 0]]),
        ("y = 1; if y > 1, y = 2; elseif y, y = 3; else, y = 4; end", [[3]]),
        ("y = 1;\nif 0\n for k = 1:2\n y(end) = k;\n end\nelse\n y = 5;\nend", [[5]]),
        ("y = 1;\n%{\ny = 2;\n%}\n# y = 3;\ns = '%'; y = y + 1;", [[2]]),
    ],
)
def test_the_matlab_subset(statements, expected):
    assert values(f"{statements}\nmpc.y = y;\nreturn\nmpc.y = 0;")["y"].tolist() == expected


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "for k = 1:3, mpc.bus(k, 3) = 0; end",
        "system('date');",
        "mpc.bus(:, PD) = 0;",
        "mpc.bus(4, 3) = 1;",
        "mpc.bus(:, 3) = [1; 2];",
        "mpc.bus = mpc.bus * mpc.bus';",
        "mpc.bus(1, 3) += 5;",
        "x = 1:1e12;",
        "a." * 200 + "a = 1;",
        "x = " + "(" * 2000 + "1" + ")" * 2000,
    ],
    ids=lambda statement: statement[:30],
)
def test_any_other_statement_is_refused_by_line(refusal, statement):
    message = refusal({"a.m": f"{MATPOWER}{statement}\n"})
    assert message.startswith(f"a.m, line {AFTER}: ")
    assert "savecase" in message


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("2 1 80 20", "2 1 NaN 20", 6, "PD, nan, is not a finite number"),
        ("2 1 80 20", "2 1 80", 6, "this row has 12 entries"),
        ("2 1 80 20", "2 1 8O 20", 6, "'O' is not understood"),
        ("7 2 10", "2 2 10", 7, "bus 2 is already at line 6"),
        ("7 30 5", "8 30 5", 11, "GEN_BUS, 8, is not a bus"),
        ("1 200 20;", "1 20 200;", 10, "limits are crossed"),
        ("-30 30", "30 -30", 15, "angle limits are crossed"),
        ("20 600", "20 1500", 21, "not convex"),
        ("3 0.01 20", "3 -0.01 20", 20, "not convex"),
        ("1 0 0 3", "1 0 0 4", 21, "NCOST"),
        ("2 0 0 2 35 0 0 0 0 0;\n", "", 20, "gencost has 2 rows, but gen has 3"),
        ("];\nmpc.gen =", "\nmpc.gen =", 4, "has no ]"),
        ("= 100;", "= 0;", 3, "baseMVA"),
        ("= 100;", "= 1e-320;", 3, "baseMVA"),
    ],
)
def test_faults_are_named_with_their_line(refusal, old, new, line, cause):
    fault = refusal({"a.m": changed(MATPOWER, old, new)}).splitlines()[0]
    assert fault.startswith(f"a.m, line {line}: ")
    assert cause in fault


def test_truncation_is_named(refusal):
    assert "truncated" in refusal({"a.m": MATPOWER.partition("2 7 0.002")[0]})
    assert "there is no branch" in refusal({"a.m": MATPOWER.partition("mpc.branch")[0]})


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("name", ["mpc", "results", None])
def test_a_mat_file_gives_the_same_case(read, name, compressed):
    variables = {name: as_struct(), "note": "spare"} if name else as_struct()
    case = read({"a.mat": mat_file(variables, do_compression=compressed)})
    assert_same_case(case, read({"a.m": MATPOWER}))


def test_faults_in_a_mat_file(refusal):
    mpc = as_struct()
    assert "each a case" in refusal({"a.mat": mat_file({"one": mpc, "two": mpc})})
    assert "truncated" in refusal({"a.mat": mat_file({"mpc": mpc})[:-40]})
    assert "save -v7" in refusal({"a.mat": b"MATLAB 7.3".ljust(124) + b"\x00\x02IM"})
    mpc["gen"][1, 0] = 8
    assert refusal({"a.mat": mat_file({"mpc": mpc})}).startswith("a.mat, gen row 2: ")
