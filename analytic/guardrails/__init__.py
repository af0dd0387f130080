"""Guardrails, which spread the jobs of each size evenly over servers that use SRPT."""
