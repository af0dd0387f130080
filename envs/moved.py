"""Import paths of earlier releases. Each still imports, with the names that it had."""

import importlib
import sys
from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_ROOT = __name__.partition(".")[0]

# An old module, and the modules that now hold its names.
MOVED = {
    "agents.afterstate.fitting": "agents.afterstate.least_squares",
    "agents.afterstate.outlook": "agents.afterstate.preview",
    "agents.agent": "agents.saving.agent",
    "agents.arrays": "agents.saving.arrays",
    "agents.auto": "agents.search.auto",
    "agents.callback": "agents.sb3.callback",
    "agents.dqn": "agents.neural.dqn",
    "agents.extras": "agents.sb3_training.optional",
    "agents.fitting": "agents.neural.training",
    "agents.inputs": "agents.neural.inputs",
    "agents.kinds": "agents.saving.kinds",
    "agents.model_training": "agents.sb3_training.loop",
    "agents.models": "agents.sb3.models",
    "agents.network": "agents.neural.network",
    "agents.neural.policies": "agents.neural.torch_policies",
    "agents.policies": "agents.neural.torch_policies",
    "agents.potentials": "agents.shaping.potentials",
    "agents.ppo": "agents.neural.ppo",
    "agents.search.resampling": "envs.trials.resampling",
    "agents.search.runs": "envs.trials.common_jobs",
    "agents.training_env": "agents.neural.training_env",
    "agents.twins": "envs.engine.copying",
    "agents.validation": "agents.selection.validation",
    "agents.vec_env": "agents.sb3_training.vec_env",
    "agents.warm_starts": "agents.selection.warm_starts",
    "analytic.pretrained": "agents.pretrained",
    "analytic.pretrained.large_fleets": "agents.pretrained.large_fleets",
    "analytic.pretrained.network": "agents.pretrained.network",
    "analytic.pretrained.policies": "agents.pretrained.policies",
    "analytic.pretrained.polish": "agents.pretrained.polish",
    "analytic.pretrained.profile": "agents.pretrained.profile",
    "analytic.pretrained.rule": "agents.pretrained.rule",
    "analytic.pretrained.tariffs": "agents.pretrained.tariffs",
    "analytic.pretrained.trials": "agents.pretrained.trials",
    "analytic.yardsticks": "analytic.unbalancing",
    "analytic.yardsticks.optimum": "analytic.optimum.value_iteration",
    "analytic.yardsticks.policies": "analytic.unbalancing.policies analytic.optimum.policies",
    "analytic.yardsticks.ranked": "analytic.unbalancing.ranked",
    "analytic.yardsticks.saved": "analytic.saved_searches",
    "analytic.yardsticks.tuning": "analytic.unbalancing.tuning",
    "envs.code_cache": "envs.compiler.code_cache",
    "envs.dynamics": "envs.engine.dynamics envs.engine.state envs.engine.arrivals envs.engine.serial",
    "envs.environment": "envs.gym.environment",
    "envs.estimates": "envs.simulation.estimates",
    "envs.jit": "envs.compiler.jit",
    "envs.lanes": "envs.gym.replications",
    "envs.loading": "envs.scenario.loading",
    "envs.model": "envs.settings",
    "envs.observations": "envs.gym.observations",
    "envs.percentiles": "envs.engine.histogram",
    "envs.rendering": "envs.gym.rendering",
    "envs.sampling": "envs.distributions.sampling",
    "envs.simulation.loops": "envs.engine.loops",
    "envs.simulator": "envs.simulation.simulator envs.simulation.summary",
    "envs.stability": "envs.simulation.stability envs.simulation.finite_means",
    "envs.storage": "envs.scenario.records envs.files.atomic",
    "envs.structs": "envs.compiler.structs",
    "envs.switching": "envs.scenario.switching",
    "envs.systems": "envs.engine.builder envs.engine.room",
    "envs.text": "envs.files.text",
    "envs.toml": "envs.files.toml",
    "envs.traces.delimited": "envs.traces.formats.delimited",
    "envs.traces.slurm": "envs.traces.formats.slurm",
    "envs.view": "envs.engine.view",
    "envs.wrappers": "envs.gym.wrappers",
    "experiments.training.recovery": "agents.selection.recovery",
    "experiments.training.selection": "agents.selection.judge",
    "experiments.workload.advice": "experiments.advising.recommendation",
}
RENAMED = {
    "Blueprint": "SystemBuilder",
    "Lanes": "Replications",
    "MAX_LANES": "MAX_REPLICATIONS",
    "Outlook": "DispatchPreview",
    "advise": "recommend",
    "apart": "padded_copy",
    "make_outlook": "make_preview",
}


class _OldPaths(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        root, _, old = name.partition(".")
        if root != _ROOT or old not in MOVED:
            return None
        return ModuleSpec(name, self, is_package=any(other.startswith(f"{old}.") for other in MOVED))

    def exec_module(self, module: ModuleType) -> None:
        names: dict[str, Any] = {}
        for home in reversed(MOVED[module.__name__.partition(".")[2]].split()):
            names |= vars(importlib.import_module(f"{_ROOT}.{home}"))
        names |= {old: names[new] for old, new in RENAMED.items() if new in names}
        vars(module).update({name: value for name, value in names.items() if not name.startswith("__")})


def install() -> None:
    """Make the old paths importable. It goes first, so that a stale folder of compiled files cannot shadow one."""
    if not any(isinstance(finder, _OldPaths) for finder in sys.meta_path):
        sys.meta_path.insert(0, _OldPaths())


def old_attribute(package: str, name: str) -> ModuleType:
    """A package's `__getattr__`: importing the package used to bring these modules with it."""
    if f"{package.partition('.')[2]}.{name}" not in MOVED:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return importlib.import_module(f"{package}.{name}")
