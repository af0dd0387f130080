"""Stable-Baselines3's and sb3-contrib's algorithms as they come, as learners. Only their training imports torch."""
