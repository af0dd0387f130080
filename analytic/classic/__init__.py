"""The baselines that need no model of the jobs."""
