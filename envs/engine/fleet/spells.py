"""The spells of the servers. They depend on the seed alone, and not on where the jobs go."""

import numpy as np

from ...compiler.jit import inline, rare
from ...distributions.sampling import draw
from ..general.arrivals import first_spell
from ..general.servers import reschedule, update_server
from .state import FleetState

WRAPAROUND = False
PAUSED = 2.0**600  # the dilation at level 0. It is finite, so that the work left can be had back from the time


@rare
def start_spells(system: FleetState) -> None:
    """Put each server, which is idle, at a random moment of its cycle."""
    fleet = system.fleet
    system.next_spell = np.inf
    for server in range(system.plan.k):
        system.stations[server].dilation, system.fails[server] = 1.0, fleet.fails[server]
        system.spell_end[server] = np.inf
        if fleet.spells[server]:
            first = fleet.first_spell[server]
            spell, left = first_spell(system.spell_sampler, fleet.spell_chance, first, fleet.spells[server], first)
            _enter(system, server, spell, left)
        system.next_spell = min(system.next_spell, system.spell_end[server])


@rare
def change_spells(system: FleetState) -> None:
    """Move on the servers whose spells end first, which is now."""
    fleet, now, following = system.fleet, system.next_spell, np.inf
    for server in range(system.plan.k):
        if system.spell_end[server] <= now:
            first = fleet.first_spell[server]
            spell = first + (system.spell_of[server] + 1 - first) % fleet.spells[server]
            changes = fleet.spell_dilation[spell] != system.stations[server].dilation and system.count[server] > 0
            if changes:
                update_server(system, server)
            _enter(system, server, spell, now + draw(system.spell_sampler, spell))
            if changes:
                reschedule(system, server)
        following = min(following, system.spell_end[server])
    system.next_spell = following


@inline
def _enter(system: FleetState, server: int, spell: int, end: float) -> None:
    system.spell_of[server], system.spell_end[server] = spell, end
    system.stations[server].dilation = system.fleet.spell_dilation[spell]
    system.fails[server] = system.fleet.spell_fails[spell]
