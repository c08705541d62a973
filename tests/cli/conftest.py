from sealed_runs import clock, file, rounds, sealed, service  # noqa: F401
