"""Dead reckoning of the queues, for a dispatcher whose view is old, or shows only its own jobs."""
