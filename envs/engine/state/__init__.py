"""What both engines work on: a scenario as numbers, the true state of a system, and its running totals."""
