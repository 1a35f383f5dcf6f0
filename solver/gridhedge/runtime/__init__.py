"""Private: compilation, the kernel cache and the watchdog."""
