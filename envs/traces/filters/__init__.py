"""Which rows are jobs: those that the user selects, that went to the fleet, and that are in no other file."""
