"""Running any shard on worker processes, without a scenario."""

from d2demu.runs.launch.processes import Task, Workers


def run_processes(builder, job, workers, latency_us, progress):
    """Return the workers' reports, in order, from a run in fresh processes on this host."""
    with Workers(workers, builder) as pool:
        return pool.play(Task(job, latency_us), progress)
