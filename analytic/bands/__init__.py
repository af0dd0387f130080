"""Bands of job sizes that follow the servers' ranks by backlog: an approximate value function, and its policy."""
