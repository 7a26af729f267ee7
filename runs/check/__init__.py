"""The checker: many seeds and fault schedules, a shrunk failure, and the ways in which a protocol can cheat."""
