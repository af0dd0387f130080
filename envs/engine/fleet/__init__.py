"""What the general engine adds for several dispatchers, held jobs, servers that falter, and jobs that give up."""
