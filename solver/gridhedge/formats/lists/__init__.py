"""The lists of a study: contingencies (CON or CSV), subsystems (SUB) and monitoring (MON)."""
