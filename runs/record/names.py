"""What a run folder's entries are called. Reading a folder needs only these, and none of the engine."""

FORMAT = 2
"""Format 2 added tables, and the columns that `Table.added` lists. A folder of format 1 is read as it is."""
MANIFEST, SUMMARY, SCENARIO, FILE_LABELS = "run.json", "summary.json", "scenario.toml", "files.json"
STREETS = "streets.json"
CHECKPOINTS = "checkpoints"
REPLAY, RUN, VIOLATION = "replay.toml", "run", "violation.json"
"""What `check` writes of a failure. `RUN` is a run folder, and the other two lie beside it."""
