"""Policies on the held-out half of five public traces at load 0.8. Usage: public_traces.py FOLDER [NAME]..."""

import sys
import tempfile
from dataclasses import fields
from pathlib import Path

from dispatchgym.envs import Result, Scenario
from dispatchgym.experiments.cli.output import show_results
from dispatchgym.experiments.comparison import rows
from dispatchgym.experiments.training import train

STEPS = 100_000
AZURE = {"time": "TIMESTAMP", "size": "GeneratedTokens"}
MOONCAKE = {"time": "timestamp", "size": "output_length", "time_unit": "ms"}
TRACES = {
    "conv": ("AzureLLMInferenceTrace_conv.csv", AZURE, 4, 350),
    "code": ("AzureLLMInferenceTrace_code.csv", AZURE, 4, 40),
    "mooncake": ("mooncake_conversation_trace.jsonl", MOONCAKE, 4, 400),
    "nasa": ("NASA-iPSC-1993-3.1-cln.swf.gz", {}, 4, 1),
    "hpc2n": ("hpc2n.swf", {}, 32, 1),
}

for name in sys.argv[2:] or TRACES:
    file, columns, count, speed = TRACES[name]
    trace = {"path": Path(sys.argv[1], file), **columns, "load": 0.8, "split": 0.5}
    scenario = Scenario.parse({"name": name, "trace": trace, "servers": [{"count": count, "speed": speed}]})
    with tempfile.TemporaryDirectory() as out:
        report = train(scenario, Path(out), "fpi", STEPS, 0, lambda done: None)
    print(f"{name}: the agent was selected at {report['steps']:,} steps")
    results = {row["policy"]: Result(**{f.name: row[f.name] for f in fields(Result)}) for row in report["results"]}
    show_results(rows(list(results.items()), results["lwl"]), "lwl")
