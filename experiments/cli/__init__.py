"""The command line. `parsers` has the arguments, and each command a function that calls the work and prints."""
