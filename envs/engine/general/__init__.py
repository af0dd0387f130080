"""The engine of timed events, for every system that is not plain. Its features combine. Start at events.py."""
