"""Experiment files, run cell by cell on local processes or on a cluster."""
