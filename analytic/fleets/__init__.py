"""Several dispatchers, held jobs, servers that falter and jobs that give up: value functions, and exact costs."""
