"""A run that meets the world outside it: programs that play agents, and the wall clock."""
