"""The recursion on backlogs, for plain systems: single jobs that differ only in size, at FCFS servers that stay on."""
