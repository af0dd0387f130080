"""Policies on the held-out half of five public traces at load 0.8. Usage: public_traces.py FOLDER [NAME]..."""

import sys
import tempfile
from pathlib import Path

from dispatchgym.agents import load_agent
from dispatchgym.analytic import make_policy
from dispatchgym.envs import Scenario, simulate
from dispatchgym.experiments.training import train

POLICIES = "lwl", "rnd", "rr", "jsq", "jsq-d", "jiq", "myopic", "sita-e", "sita-opt", "fpi", "fpi-sita", "dice", "card"
AGENTS = ("afterstate", "fpi", None), ("afterstate", "fpi-sita", None), ("ppo", "fpi", 300_000)
AZURE = {"time": "TIMESTAMP", "size": "GeneratedTokens"}
MOONCAKE = {"time": "timestamp", "size": "output_length", "time_unit": "ms"}
TRACES = {
    "conv": ("AzureLLMInferenceTrace_conv.csv", AZURE, 4, 350),
    "code": ("AzureLLMInferenceTrace_code.csv", AZURE, 4, 40),
    "mooncake": ("mooncake_conversation_trace.jsonl", MOONCAKE, 4, 400),
    "nasa": ("NASA-iPSC-1993-3.1-cln.swf.gz", {}, 4, 1),
    "hpc2n": ("hpc2n.swf", {}, 32, 1),
}


def public_trace(name: str, folder: Path) -> Scenario:
    file, columns, count, speed = TRACES[name]
    trace = {"path": folder / file, **columns, "load": 0.8, "split": 0.5}
    return Scenario.parse({"name": name, "trace": trace, "servers": [{"count": count, "speed": speed}]})


def show(name: str, scenario: Scenario) -> None:
    policies = {spec: make_policy(spec, scenario) for spec in POLICIES}
    for agent, start, steps in AGENTS:
        with tempfile.TemporaryDirectory() as out:
            report = train(scenario, out, start, steps, agent=agent, score=False)
            label = f"{agent} from {start}, selected at {report['steps']:,} steps in {report['seconds']:.0f} s"
            policies[label] = load_agent(out, scenario)
    results = {label: simulate(scenario.for_scoring(), policy) for label, policy in policies.items()}
    lwl = results["lwl"]
    print(f"{name}: lwl waits {lwl.cost:.4g} ({lwl.ends[0]:.4g} to {lwl.ends[1]:.4g}) {lwl.note}")
    for label, result in results.items():
        ratio = result.ratio_to(lwl)
        print(f"    {label}: {ratio.value:.3f} ({ratio.ends[0]:.3f} to {ratio.ends[1]:.3f}) {ratio.note}", flush=True)


if __name__ == "__main__":
    for chosen in sys.argv[2:] or TRACES:
        show(chosen, public_trace(chosen, Path(sys.argv[1])))
