"""The lock that keeps two threads out of the native solvers."""

import threading

# MUMPS is not thread-safe, and an evaluator has one set of LU factors.
NATIVE_LOCK = threading.RLock()
