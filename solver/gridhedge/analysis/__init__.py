"""Private: one plain AC power flow for each outage, and the limits that it breaks."""
