"""Choosing a start, and then a checkpoint, on jobs that the learner never met."""
