"""The tuned constants of the cluster, each with what it trades off."""

# Seconds. Shorter waits notice a fault sooner, and mistake a busy machine for one.
CONNECT_SECONDS = 10  # for a scheduler to accept
ANSWER_SECONDS, VETTING_SECONDS = 10.0, 1.0  # for it to list its workers; for one's version
WORKER_WAIT_SECONDS = 120.0  # with no worker at all
PAUSED_WAIT_SECONDS = 30.0  # with every worker paused, for dask to free some memory
STALL_SECONDS = 1.5  # before a task is taken from a paused worker, whose heartbeat may be late

# Seconds. Shorter ones keep the time limit more closely, and lose work that was nearly done.
GRACE_SECONDS = 0.5  # for results that are on their way at the deadline
ACOPF_GRACE_SECONDS = 2.0  # the same, while there is no dispatch at all
DISMISS_SECONDS = 0.5  # for a worker to exit

# Seconds. Shorter ones are more up to date, and take the driver's time.
REPORT_SECONDS = 0.25  # between reports of progress
CENSUS_SECONDS = 2.0  # between counts of the workers
