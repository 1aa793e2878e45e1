"""Running on a machine: child processes, threads, the cache, progress and whole files."""
