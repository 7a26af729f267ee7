"""The engine: one worker's event loop, its medium, and the processes that run it."""

import d2demu.world  # noqa: F401  # It chooses the form of the core, before any of the core is imported.
