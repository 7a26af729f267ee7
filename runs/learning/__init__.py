"""Environments in which to train a caching policy. They need the extra `learning`."""
