"""The ways in which a conversation with the broker ends early."""


class WireError(RuntimeError):
    """A peer broke the wire format or the rules of a round, or cannot be reached."""


class ConnectionLost(WireError):
    """A connection closed while it was needed."""


class Stopped(Exception):
    """This process was asked to stop before the run was over."""
