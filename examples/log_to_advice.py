"""From a request log to advice on the load balancer, as `dispatchgym advise` gives it, but from Python.

requests.csv is made up: six simulated servers of speed 45, with 4 slots each, behind a round robin.
"""

from pathlib import Path

from dispatchgym.envs import Scenario, Server, Trace
from dispatchgym.experiments.advising import advise

LOG = Path(__file__).with_name("requests.csv")


def main(log=LOG, servers=6, out="runs/advice", **known):
    """`known` is what you know of the servers, such as slots=4. The rest is fitted to the logged latencies."""
    trace = Trace(path=str(log), time="time", size="tokens", latency="latency", split=0.5, revision=2)
    # steps=0 compares only the named policies. Without it an agent is trained too.
    advice = advise(Scenario(trace=trace, servers=[Server(count=servers)]), out, today="rr", steps=0, **known)

    for warning in advice.warnings:
        print(warning)
    server = advice.scenario.servers[0]
    print(f"The servers have speed {server.speed:.3g}, {server.slots} slots and contention {server.contention:.2g}")
    for policy in advice.standings:
        print(f"{policy.name:>14}: a mean latency of {policy.mean.value:.2f} s on the later jobs")
    print(f"Use {advice.use.name}. The evidence is in {advice.out / 'advice.html'}")
    return advice


if __name__ == "__main__":
    main()
