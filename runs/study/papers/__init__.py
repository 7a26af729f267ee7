"""One module for each paper that `d2demu reproduce` knows. Each defines `PAPER`; see `d2demu.runs.study.paper`."""
