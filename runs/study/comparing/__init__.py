"""Comparing protocols on equal terms, beside a greedy placement and an upper bound."""
