"""What a recorded workload is like, and the scenario that fits it."""
