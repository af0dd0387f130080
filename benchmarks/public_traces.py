"""Nine public logs, as scenarios. Each is replayed at load 0.8 over the whole log, and its later half is held out.

The logs are other people's data, and are not shipped. The last four are tables with the columns `time` and `size`, in
seconds. Each of those gets the servers that its early half needs for a load of 0.8 as recorded, but from 4 to 32.
"""

from pathlib import Path
from typing import NamedTuple

from dispatchgym.envs import Scenario

LOAD = 0.8


class PublicLog(NamedTuple):
    file: str
    columns: dict[str, str]
    servers: int
    speed: float
    credit: str


AZURE = {"time": "TIMESTAMP", "size": "GeneratedTokens"}
MOONCAKE = {"time": "timestamp", "size": "output_length", "time_unit": "ms"}
TABLE = {"time": "time", "size": "size"}
MICROSOFT = "Microsoft, Azure/AzurePublicDataset, CC BY 4.0; Patel et al., Splitwise, ISCA 2024"
KVCACHE = "kvcache-ai/Mooncake, FAST 2025, Apache-2.0"
ARCHIVE = "Parallel Workloads Archive, Dror Feitelson"
ALEA = "The Alea simulator's sample data, for which no licence was found"
ALIBABA = "Alibaba, clusterdata, for research or study"
TECHNION = "Avi Mandelbaum and Ilan Guedj, Technion"
TRACES = {
    "conv": PublicLog("AzureLLMInferenceTrace_conv.csv", AZURE, 4, 350, MICROSOFT),
    "code": PublicLog("AzureLLMInferenceTrace_code.csv", AZURE, 4, 40, MICROSOFT),
    "mooncake": PublicLog("mooncake_conversation_trace.jsonl", MOONCAKE, 4, 400, KVCACHE),
    "nasa": PublicLog("NASA-iPSC-1993-3.1-cln.swf.gz", {}, 4, 1, f"Bill Nitzberg; {ARCHIVE}"),
    "hpc2n": PublicLog("hpc2n.swf", {}, 32, 1, f"Åke Sandgren; {ARCHIVE}"),
    "wagap": PublicLog("wagap-2013.csv.gz", TABLE, 32, 1, ALEA),
    "genai": PublicLog("alibaba-genai-lora.csv.gz", TABLE, 4, 1, f"{ALIBABA}; Lin et al., SoCC 2025"),
    "dlrm": PublicLog("alibaba-dlrm.csv.gz", TABLE, 32, 1, f"{ALIBABA}; NSDI 2025"),
    "bank": PublicLog("anonymous-bank-1999-02.csv.gz", TABLE, 4, 1, TECHNION),
}


def public_trace(name: str, folder: Path) -> Scenario:
    """The scenario of a log whose file is in `folder`."""
    log = TRACES[name]
    trace = {"path": folder / log.file, **log.columns, "load": LOAD, "split": 0.5}
    return Scenario.parse({"name": name, "trace": trace, "servers": [{"count": log.servers, "speed": log.speed}]})


def auto_settings(name: str) -> dict[str, str]:
    """The settings with which `auto` begins from a first guess that never met this log."""
    return {"left_out": name}
