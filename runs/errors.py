"""The ways in which a run fails once its input has been accepted."""


class RunError(RuntimeError):
    """A run that started and could not finish."""


class ProtocolError(RunError):
    """A protocol's own bug. The text names the agent, the virtual time and the input, and holds the traceback."""


class LostProcess(RunError):
    """A worker or the broker ended, or stopped answering. The text says which, and how."""
