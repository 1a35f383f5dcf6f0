"""From each released format to the next. Each module knows stored names only, and no class."""

from gridhedge.store.migrations import format_2, format_3

# For each older format: `hashes(manifest, arrays)` as that format defines them, and
# `upgrade(manifest, arrays)`, which gives the manifest and the arrays of the next format.
MIGRATIONS = {2: format_2, 3: format_3}
