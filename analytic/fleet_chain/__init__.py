"""Exact costs on small fleets: several dispatchers, held jobs, servers that falter and jobs that give up."""
