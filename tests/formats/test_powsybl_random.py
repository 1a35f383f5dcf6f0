"""Random pypowsybl networks, analysed by gridhedge and by Open Load Flow."""

import pytest
from distributed import Client

import gridhedge
from formats.powsybl_judge import Judge, analysed
from formats.powsybl_random import random_network

pytestmark = pytest.mark.filterwarnings("ignore:Column .* is deprecated:DeprecationWarning")


@pytest.fixture(scope="module")
def client():
    with Client(processes=False, n_workers=1, dashboard_address="127.0.0.1:0") as connected:
        yield connected


def assert_agrees(analysis, judge):
    outages = analysis.outages.set_index("contingency")
    for label in ("base", *judge.labels):
        assert judge.solved(label), label
        mva, pu = judge.gaps(analysis, label)
        assert mva < 0.01, label
        assert pu < 1e-5, label
        # A branch has one rating, so the lower end's holds at the other too, whose flow differs.
        if not 100 < outages.loading_pct[label] < 103 or judge.violated(label):
            assert (outages.status[label] == "violated") == judge.violated(label), label


@pytest.mark.parametrize("seed", range(12))
def test_flows_voltages_and_verdicts_agree_after_each_outage(seed):
    net = random_network(seed)
    case = gridhedge.read(net)
    assert_agrees(analysed(case), Judge(net, case))


@pytest.mark.parametrize("seed", [4, 13, 17])
def test_the_copy_of_a_strict_study_is_as_secure_as_the_study_says(client, seed):
    net = random_network(seed)
    case = gridhedge.read(net)
    case = case.with_costs({x: 10.0 + 3 * k for k, x in enumerate(case.table("generators").index)})
    study = gridhedge.solve(case, security="strict", client=client)
    judge = Judge(gridhedge.write_back(study, net), case)
    analysis = gridhedge.analyse(case, study, client=client)
    assert_agrees(analysis, judge)
    assert analysis.buses().v_pu.tolist() == pytest.approx(study.buses.scacopf_v_pu, abs=1e-5)
    assert not any(judge.violated(label) for label in ("base", *judge.labels))
