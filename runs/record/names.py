"""What a run folder's entries are called. Reading a folder needs only these, and none of the engine."""

FORMAT = 1
MANIFEST, SUMMARY, SCENARIO, FILE_LABELS = "run.json", "summary.json", "scenario.toml", "files.json"
STREETS = "streets.json"
CHECKPOINTS = "checkpoints"
