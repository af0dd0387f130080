"""The policy `toll`: what the agents learn on FCFS queues, written down as a rule with three constants."""
