"""What is done with a system of either engine: building, stepping, growing, copying and running it."""
