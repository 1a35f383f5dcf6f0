"""The public names, signatures, columns and flags. The JSON keys are pinned in tests/cli."""

import promises


def test_nothing_that_was_promised_is_removed_or_changed():
    pinned = set(promises.PINNED.read_text().splitlines())
    assert "gridhedge solve takes --time-limit X, by default 600.0" in pinned
    assert sorted(pinned - promises.present()) == [], "Users rely on these. Put them back."
