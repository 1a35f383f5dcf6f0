"""The machines of a RAW file."""

import numpy as np

from gridhedge.arrays import Floats, Ints
from gridhedge.formats.build.draft import regulated_buses, voltage_setpoints
from gridhedge.formats.psse.layouts import LOAD_BUS, NO_LIMIT, SWING_BUS, can_be_regulated
from gridhedge.formats.text.notices import Concern
from gridhedge.formats.text.table import Table
from gridhedge.grid.case import Generators

# Values of WMOD. With 0 or 1, the reactive limits are QB and QT.
BY_LIMITS, _WITHIN_FACTOR, _AT_FACTOR, _INFEED = 1, 2, 3, 4


def read_generators(
    gen: Table, buses: Table, owners: Ints, at: dict[int, int], base: float, competition: bool
) -> Generators:
    """Under the competition's rules, each unit regulates its own bus between QB and QT."""
    ids = gen.identifiers("ID")
    keys = zip(np.abs(gen.integers("I")).tolist(), map(str.upper, ids.tolist()), strict=True)
    gen.refuse_repeats(keys, "bus and id")
    bus, on, kind = gen.buses("I", at), gen.status("STAT"), buses.integers("IDE", LOAD_BUS)
    remote = np.abs(gen.lenient_integers("IREG", 0))
    named = regulated_buses("units", remote, bus, at, gen.places, gen.report)
    stated, report = gen.lenient("VS"), gen.report
    if competition:
        regulated, stated = bus, np.where(named == bus, stated, 0.0)  # VS is for another bus
        report.count(
            "Remote voltage regulation ignored, so that units hold their own bus",
            on & (named != bus),
        )
        report.count("Power factor modes (WMOD) ignored", on & (gen.lenient("WMOD", 0) > BY_LIMITS))
        q_min, q_max = gen.limits("QB", -NO_LIMIT), gen.limits("QT", NO_LIMIT)
    else:
        regulated = np.where(can_be_regulated(kind[named]) & (kind[bus] != SWING_BUS), named, bus)
        report.name(
            "Units that hold their own bus at VS, as in PSS/E, since they are at a swing bus or "
            "IREG names one of type 3 or 4",
            [gen.places[g] for g in np.flatnonzero(on & (regulated != named)).tolist()],
        )
        report.count(
            "Remote voltage regulation ignored by the ACOPF and the penalised problem",
            on & (regulated != bus),
            about=Concern.NLP,
        )
        q_min, q_max = reactive_limits(gen, gen.numbers("PG", 0), gen.numbers("QG", 0))
        report.count(
            "Machines whose reactive limits follow from WMOD at the file's output, and stay there "
            "if that moves",
            on & (gen.integers("WMOD", 0) > BY_LIMITS),
            about=Concern.COSTS,
        )
    mva = gen.lenient("MBASE", base)
    units = Generators.of(
        bus=bus,
        id=ids,
        in_service=on,
        p_min=gen.limits("PB", -NO_LIMIT) / base,
        p_max=gen.limits("PT", NO_LIMIT) / base,
        q_min=q_min / base,
        q_max=q_max / base,
        v_setpoint=voltage_setpoints(stated, buses.numbers("VM", 1)[regulated]),
        regulated_bus=regulated,
        regulates=(kind[bus] != LOAD_BUS) | competition,
        q_share=gen.lenient("RMPCT", 100),
        machine_base=np.where(mva > 0, mva / base, np.nan),
        owner=gen.lenient_integers("O1", owners[bus]),
    )
    _report(gen, units, base, competition)
    return units


def reactive_limits(gen: Table, mw: Floats, mvar: Floats) -> tuple[Floats, Floats]:
    """The least and the most Mvar that PSS/E gives each machine at this PG and QG."""
    mode = gen.codes("WMOD", range(_INFEED + 1), 0)
    factor = np.ones(len(gen))
    if (follows := np.isin(mode, (_WITHIN_FACTOR, _AT_FACTOR))).any():
        factor[follows] = gen.where(follows).numbers("WPF", 1)
    bad = (factor == 0) | (np.abs(factor) > 1)
    gen.refuse(bad & gen.status("STAT"), "WPF", "is no power factor. Give one such as 0.95.")
    at_factor = mw * np.tan(np.arccos(np.abs(np.where(bad, 1, factor)))) * np.sign(factor)
    modes = [mode == _WITHIN_FACTOR, mode == _AT_FACTOR, mode == _INFEED]
    return (
        np.select(modes, [-np.abs(at_factor), at_factor, mvar], gen.limits("QB", -NO_LIMIT)),
        np.select(modes, [np.abs(at_factor), at_factor, mvar], gen.limits("QT", NO_LIMIT)),
    )


def _report(gen: Table, units: Generators, base: float, competition: bool) -> None:
    # The competition leaves these fields unused, so its files may hold anything in them.
    r, x = ((gen.lenient if competition else gen.numbers)(name, 0) for name in ("RT", "XT"))
    placeholder = np.maximum(-units.p_min, units.p_max) * base > NO_LIMIT - 1
    for what, found, about in (
        (
            "Step-up transformers inside generator records ignored, as in PSS/E's power flow",
            (r != 0) | (x != 0),
            Concern.DETAIL,
        ),
        (
            "Units at a load bus (IDE 1), which PSS/E leaves off, and which run here at their QG",
            ~units.regulates,
            Concern.RESULT,
        ),
        (
            "Base-loaded units (BASLOD) that respond to an outage all the same, unless their droop "
            "is given as 0",
            gen.lenient("BASLOD", 0) != 0,
            Concern.OUTAGES,
        ),
        (
            f"Units with no real PT or PB, left free to {NO_LIMIT:,.0f} MW or more",
            placeholder,
            Concern.RESULT,
        ),
    ):
        gen.report.count(what, found & units.in_service, about=about)
