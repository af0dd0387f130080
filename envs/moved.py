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
    "agents.afterstate.arrivals": "agents.afterstate.sampling",
    "agents.afterstate.fitting": "agents.afterstate.least_squares",
    "agents.afterstate.outlook": "agents.afterstate.preview",
    "agents.afterstate.search": "agents.afterstate.learning",
    "agents.agent": "agents.saving.agent",
    "agents.arrays": "agents.saving.arrays",
    "agents.auto": "agents.search.auto",
    "agents.callback": "agents.sb3.callback",
    "agents.dqn": "agents.neural.dqn",
    "agents.extras": "envs.errors",
    "agents.fitting": "agents.neural.training",
    "agents.inputs": "agents.neural.inputs",
    "agents.kinds": "agents.saving.kinds",
    "agents.model_training": "agents.sb3_training.loop",
    "agents.models": "agents.sb3.callback",
    "agents.network": "agents.neural.network",
    "agents.neural.policies": "agents.neural.torch_policies",
    "agents.neural.stepping": "agents.neural.compiled_ppo",
    "agents.policies": "agents.neural.torch_policies",
    "agents.potentials": "agents.shaping.potentials",
    "agents.ppo": "agents.neural.ppo",
    "agents.pretraining.scenarios": "agents.pretraining.evolution",
    "agents.search.beliefs": "analytic.reckoning.beliefs",
    "agents.search.first_guess": "agents.search.learning",
    "agents.search.opinions": "agents.search.start_costs",
    "agents.search.resampling": "envs.trials.resampling",
    "agents.search.runs": "envs.trials.common_jobs",
    "agents.stock.environment": "agents.stock.training",
    "agents.training_env": "agents.neural.training_env",
    "agents.twins": "envs.engine.running.copying",
    "agents.validation": "agents.selection.validation",
    "agents.vec_env": "agents.sb3_training.vec_env",
    "agents.warm_starts": "agents.selection.warm_starts",
    "analytic.birth_death.srpt": "analytic.birth_death.station",
    "analytic.classic.draining": "analytic.classic.myopic",
    "analytic.classic.loads": "analytic.assumptions",
    "analytic.coxian.tail": "analytic.coxian.chain",
    "analytic.coxian.weights": "analytic.coxian.optimum",
    "analytic.mg1.atoms": "analytic.mg1.lattice",
    "analytic.mg1.averaging": "analytic.mg1.extras",
    "analytic.mg1.core": "analytic.mg1.lattice",
    "analytic.mg1.orders": "analytic.mg1.cuts",
    "analytic.mg1.search": "analytic.mg1.best_static",
    "analytic.open_loop.approximations": "analytic.open_loop.search",
    "analytic.open_loop.geometric": "analytic.open_loop.stationary",
    "analytic.pretrained": "agents.pretrained",
    "analytic.pretrained.tariffs": "agents.pretrained.price_model",
    "analytic.round_robin.sorted_round": "analytic.round_robin.values",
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
    "envs.simulation.bursts": "envs.simulation.stability",
    "envs.simulation.control_variates": "envs.simulation.summary",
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
    "envs.traces.formats.standard_logs": "envs.traces.formats.access_logs.reader",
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
    "experiments.advising.folder": "experiments.advising.flow",
    "experiments.advising.plots": "experiments.advising.page",
    "experiments.advising.stresses": "experiments.advising.choosing",
    "experiments.cli.bench": "experiments.cli.commands",
    "experiments.cli.demo": "experiments.cli.train",
    "experiments.cli.listing": "experiments.cli.commands",
    "experiments.cli.parsers.shared": "experiments.cli.parsers",
    "experiments.cli.record": "experiments.cli.train",
    "experiments.cli.score": "experiments.cli.commands",
    "experiments.cli.solve": "experiments.cli.commands",
    "experiments.events": "agents.charts.events",
    "experiments.report.curves": "experiments.report.plots",
    "experiments.sweeps.cells": "experiments.sweeps.cell experiments.sweeps.computing experiments.sweeps.planning",
    "experiments.sweeps.following": "experiments.sweeps.computing",
    "experiments.sweeps.resuming": "experiments.sweeps.planning",
    "experiments.training.recovery": "agents.selection.judge",
    "experiments.training.selection": "agents.selection.judge",
    "experiments.training.starts": "experiments.training.plan",
    "experiments.untrained": "experiments.comparison",
    "experiments.workload.advice": "experiments.advising.recommendation",
    "experiments.workload.nearness": "experiments.workload.scenario_file",
    "experiments.workload.statement": "experiments.workload.doubts",
}
_PRETRAINED = "large_fleets", "network", "policies", "polish", "profile", "rule", "trials"
MOVED |= {f"analytic.pretrained.{name}": f"agents.pretrained.{name}" for name in _PRETRAINED}
# Each command's arguments had a module, which was named after it but for `list`.
_COMMANDS = "advise", "bench", "demo", "fit", "record", "reproduce", "run", "score", "solve", "trace", "train"
_PARSERS = {f"experiments.cli.parsers.{name}": name for name in _COMMANDS} | {"experiments.cli.parsers.listing": "list"}
MOVED |= dict.fromkeys(_PARSERS, "experiments.cli.parsers")
RENAMED = {
    "Blueprint": "SystemBuilder",
    "Lanes": "Replications",
    "MAX_LANES": "MAX_REPLICATIONS",
    "Outlook": "DispatchPreview",
    "Tariff": "Prices",
    "Tariffs": "PriceModel",
    "add_json": "_add_json",
    "add_log_options": "_add_log_options",
    "add_scenario": "_add_scenario",
    "advise": "recommend",
    "apart": "padded_copy",
    "has_giants": "has_heavy_tail",
    "herd": "jobs_per_snapshot",
    "make_outlook": "make_preview",
}


class OldPaths(MetaPathFinder, Loader):
    """Finds and fills the modules of `MOVED`."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        """None for a module that has not moved."""
        root, _, old = name.partition(".")
        if root != _ROOT or old not in MOVED:
            return None
        return ModuleSpec(name, self, is_package=any(other.startswith(f"{old}.") for other in MOVED))

    def exec_module(self, module: ModuleType) -> None:
        """Give the old module the names of its new homes."""
        names: dict[str, Any] = {}
        path = module.__name__.partition(".")[2]
        for home in reversed(MOVED[path].split()):
            names |= vars(importlib.import_module(f"{_ROOT}.{home}"))
        names |= {old: names[new] for old, new in RENAMED.items() if new in names}
        if path in _PARSERS:
            command = names["COMMANDS"][_PARSERS[path]]
            names |= {"HELP": command.help, "add_arguments": command.add_arguments}
        vars(module).update({name: value for name, value in names.items() if not name.startswith("__")})


def install() -> None:
    """Make the old paths importable. It goes first, so that a stale folder of compiled files cannot shadow one."""
    if not any(isinstance(finder, OldPaths) for finder in sys.meta_path):
        sys.meta_path.insert(0, OldPaths())


def old_attribute(package: str, name: str) -> ModuleType:
    """A package's `__getattr__`: importing the package used to bring these modules with it."""
    if f"{package.partition('.')[2]}.{name}" not in MOVED:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return importlib.import_module(f"{package}.{name}")
