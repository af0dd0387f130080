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
    "agents.search.opinions": "agents.search.start_costs",
    "agents.search.resampling": "envs.trials.resampling",
    "agents.search.runs": "envs.trials.common_jobs",
    "agents.training_env": "agents.neural.training_env",
    "agents.twins": "envs.engine.running.copying",
    "agents.validation": "agents.selection.validation",
    "agents.vec_env": "agents.sb3_training.vec_env",
    "agents.warm_starts": "agents.selection.warm_starts",
    "analytic.birth_death.srpt": "analytic.birth_death.station",
    "analytic.coxian.weights": "analytic.coxian.optimum",
    "analytic.mg1.atoms": "analytic.mg1.lattice",
    "analytic.mg1.core": "analytic.mg1.lattice",
    "analytic.mg1.orders": "analytic.mg1.cuts",
    "analytic.mg1.search": "analytic.mg1.best_static",
    "analytic.open_loop.approximations": "analytic.open_loop.search",
    "analytic.open_loop.geometric": "analytic.open_loop.stationary",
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
    "envs.dynamics": "envs.engine.running.steps envs.engine.state.system envs.engine.state.plan",
    "envs.engine.accounts": "envs.engine.state.accounts",
    "envs.engine.arrivals": "envs.engine.general.arrivals",
    "envs.engine.builder": "envs.engine.running.builder",
    "envs.engine.calendar": "envs.engine.running.calendar",
    "envs.engine.cases": "envs.engine.plain.cases",
    "envs.engine.copying": "envs.engine.running.copying",
    "envs.engine.counting": "envs.engine.plain.counting",
    "envs.engine.dynamics": "envs.engine.running.steps",
    "envs.engine.estimated": "envs.engine.general.estimates",
    "envs.engine.extended": "envs.engine.general.events",
    "envs.engine.extras": "envs.engine.general.events",
    "envs.engine.heap": "envs.engine.general.heap",
    "envs.engine.histogram": "envs.engine.state.histogram",
    "envs.engine.latencies": "envs.engine.general.showing",
    "envs.engine.lcfs": "envs.engine.general.serial",
    "envs.engine.presence": "envs.engine.general.presence",
    "envs.engine.room": "envs.engine.running.room",
    "envs.engine.serial": "envs.engine.general.serial",
    "envs.engine.sharing": "envs.engine.general.sharing",
    "envs.engine.slots": "envs.engine.general.jobs",
    "envs.engine.snapshots": "envs.engine.general.showing",
    "envs.engine.srpt": "envs.engine.general.srpt",
    "envs.engine.starts": "envs.engine.running.starts",
    "envs.engine.tournament": "envs.engine.running.tournament",
    "envs.environment": "envs.gym.environment",
    "envs.estimates": "envs.simulation.estimates",
    "envs.jit": "envs.compiler.jit",
    "envs.lanes": "envs.gym.replications",
    "envs.loading": "envs.scenario.loading",
    "envs.model": "envs.settings",
    "envs.observations": "envs.gym.observations",
    "envs.percentiles": "envs.engine.state.histogram",
    "envs.rendering": "envs.gym.rendering",
    "envs.sampling": "envs.distributions.sampling",
    "envs.simulation.loops": "envs.engine.running.runs",
    "envs.simulator": "envs.simulation.simulator envs.simulation.summary",
    "envs.stability": "envs.simulation.stability envs.simulation.finite_means",
    "envs.storage": "envs.scenario.records envs.files.atomic",
    "envs.structs": "envs.compiler.structs",
    "envs.switching": "envs.scenario.switching",
    "envs.systems": "envs.engine.running.builder envs.engine.running.room",
    "envs.text": "envs.files.text",
    "envs.toml": "envs.files.toml",
    "envs.traces.ambiguity": "envs.traces.revisions",
    "envs.traces.amounts": "envs.traces.values.amounts",
    "envs.traces.arrivals": "envs.traces.values.arrivals",
    "envs.traces.clocks": "envs.traces.values.zones",
    "envs.traces.cutting": "envs.traces.filters.selection",
    "envs.traces.delimited": "envs.traces.formats.delimited",
    "envs.traces.formats.access": "envs.traces.formats.access_logs.reader",
    "envs.traces.formats.log_formats": "envs.traces.formats.access_logs.format_strings",
    "envs.traces.formats.quotes": "envs.traces.formats.delimited",
    "envs.traces.formats.standard_logs": "envs.traces.formats.access_logs.standard",
    "envs.traces.formats.w3c": "envs.traces.formats.access_logs.w3c",
    "envs.traces.formulas": "envs.traces.columns.formulas envs.traces.columns.names",
    "envs.traces.numbers": "envs.traces.values.numbers envs.traces.values.units",
    "envs.traces.selection": "envs.traces.filters.selection",
    "envs.traces.slurm": "envs.traces.formats.slurm",
    "envs.traces.tables": "envs.traces.formats.detection",
    "envs.traces.times": "envs.traces.values.times envs.traces.values.units",
    "envs.traces.zones": "envs.traces.values.zones",
    "envs.view": "envs.engine.view",
    "envs.wrappers": "envs.gym.wrappers",
    "experiments.cli.bench": "experiments.cli.commands",
    "experiments.cli.demo": "experiments.cli.train",
    "experiments.cli.listing": "experiments.cli.commands",
    "experiments.cli.record": "experiments.cli.train",
    "experiments.cli.score": "experiments.cli.commands",
    "experiments.cli.solve": "experiments.cli.commands",
    "experiments.report.curves": "experiments.report.plots",
    "experiments.training.recovery": "agents.selection.recovery",
    "experiments.training.selection": "agents.selection.judge",
    "experiments.workload.advice": "experiments.advising.recommendation",
    "experiments.workload.statement": "experiments.workload.doubts",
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
