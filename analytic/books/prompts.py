"""A prompt as a live router is told of it: its length, and the ids of its blocks."""

import itertools
import math
from hashlib import blake2b
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...envs.distributions.conversations import BLOCK, MOST_BLOCKS
from ...envs.errors import InputError, check_count

_HALF = 2**63  # of the numbers that 64 bits hold
_UNSHARED = itertools.count(-_HALF, MOST_BLOCKS)  # the first ids of the prompts that come with none


class Prompt(NamedTuple):
    """A prompt that has been checked. `streams` says whether its first token will be reported."""

    tokens: int
    ids: list[int]
    streams: bool


def blocks_in(tokens: float) -> int:
    """The blocks that so many tokens take."""
    return math.ceil(tokens / BLOCK)


def block_ids(tokens: ArrayLike, salt: str = "") -> list[int]:
    """Make the ids of a prompt's blocks, for `Dispatcher.route`.

    Each is a hash of all the tokens up to its block's end, and is the same in every process.

    Args:
        tokens: The ids of the prompt's tokens, from your tokenizer.
        salt: What else must be equal for a replica to reuse a prefix, such as the name of an adapter or a tenant.

    Returns:
        An id for each 512 tokens, and one for any that are left over.

    Raises:
        InputError: If `tokens` is not a flat list of whole numbers, or is empty.
    """
    try:
        array = np.asarray(tokens)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != 1 or not array.size or array.dtype.kind not in "iu":
        raise InputError(f"tokens must be a list of one or more token ids, which are whole numbers, not {tokens!r:.80}")
    if not isinstance(salt, str):
        raise InputError(f"salt must be text, not {salt!r:.80}")
    prefix, ids = blake2b(blake2b(salt.encode(errors="surrogatepass")).digest(), digest_size=8), []
    for start in range(0, len(array), BLOCK):
        prefix.update(array[start : start + BLOCK].astype("<i8").tobytes())
        ids.append(int.from_bytes(prefix.digest(), "little", signed=True))
    return ids


def checked_prompt(size: Any, blocks: Any, streams: Any, room: int) -> Prompt:
    """A caller's prompt, for replicas with at least `room` blocks. With no ids, it gets some that no other has."""
    is_whole = isinstance(size, float | np.floating) and float(size).is_integer()
    tokens = check_count("size, the prompt's length in tokens,", int(size) if is_whole else size)
    if tokens >= room * BLOCK:
        raise InputError(
            f"a prompt of {tokens:,} tokens leaves no room for an output in a replica of {room:,} blocks; "
            "refuse the request, or raise llm.blocks"
        )
    if not isinstance(streams, bool | np.bool_):
        raise InputError(f"streams must be True or False, not {streams!r:.80}")
    count = blocks_in(tokens)
    if blocks is None:
        first = next(_UNSHARED)
        return Prompt(tokens, list(range(first, first + count)), bool(streams))
    ids = blocks.tolist() if isinstance(blocks, np.ndarray) else blocks
    if not isinstance(ids, list | tuple | range) or not all(map(_is_id, ids)):
        raise InputError(f"blocks must be a list of whole numbers of 64 bits, as block_ids makes, not {blocks!r:.80}")
    if len(ids) != count:
        raise InputError(
            f"a prompt of {tokens:,} tokens has {count:,} blocks of {BLOCK}, but blocks has {len(ids):,} ids; "
            "make them with block_ids"
        )
    ids = [(int(id) + _HALF) % (2 * _HALF) - _HALF for id in ids]
    if len(set(ids)) < count:
        raise InputError("an id stands for the whole prefix up to its block, so none comes twice; use block_ids")
    return Prompt(tokens, ids, bool(streams))


def _is_id(id: Any) -> bool:
    return isinstance(id, int | Integral) and -_HALF <= int(id) < 2 * _HALF
