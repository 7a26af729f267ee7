"""One run, wherever it goes: this process, children, other hosts, Dask, outside programs, and resuming."""
