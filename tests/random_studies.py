"""Studies of seeded random grids, as a release stored them, and the figures that it showed.

To write those of a format, run this with that release's `solver` and `tests` folders as
PYTHONPATH: `python -P tests/random_studies.py tests/release/random/FORMAT`.
"""

import json
import sys
from pathlib import Path

import pandas as pd

import gridhedge

FOLDER = Path(__file__).parent / "release" / "random"


def contents(study):
    """The tables, and the states of the costliest outage, which are computed again."""
    worst = study.inspect(study.contingencies.acopf_penalty_usd_h.idxmax())
    found = {x: getattr(study, x) for x in ("contingencies", "generators", "branches", "prices")}
    found |= {"summary": pd.json_normalize(study.summary), "after": worst.buses}
    if "unsecured" in study.summary:
        found |= {x: getattr(study, x) for x in ("binding_limits", "unsecured")}
        found |= {x: getattr(study.analysis("acopf"), x) for x in ("outages", "violations")}
    return {
        f"{name} {column}": json.loads(values.to_json(orient="values", double_precision=8))
        for name, table in found.items()
        for column, values in table.items()
    }


if __name__ == "__main__":
    from distributed import Client

    from grids import random_grid

    with Client(processes=False, n_workers=1, dashboard_address="127.0.0.1:0") as client:
        for seed in range(int(sys.argv[2]) if sys.argv[2:] else 4):
            case, folder = random_grid(seed, ("penalise", "trip")[seed % 2]), Path(sys.argv[1])
            security = ("penalised", "strict")[seed // 2 % 2]
            study = gridhedge.solve(case, security=security, client=client)
            study.save(folder := folder / str(seed))
            (folder / "layout.npz").unlink()
            (folder / "contents.json").write_text(json.dumps(contents(gridhedge.load(folder))))
