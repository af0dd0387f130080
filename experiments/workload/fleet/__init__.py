"""What a log shows of the fleet that made it, from each job's arrival, end and server.

`stays` holds those three. `membership` finds the servers that were there together, `likelihood` their slots and
contention, `speeds` their speeds, `holding` any queue at the dispatcher, and `routing` today's policy. `independence`
tests whether the recovered work is what the jobs brought, or hides something that the model lacks.
"""
