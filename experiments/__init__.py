"""What is run: the command line, comparisons, sweeps and reports."""
