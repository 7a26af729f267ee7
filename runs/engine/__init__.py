"""The engine: one worker's event loop, its medium, and the processes that run it."""
