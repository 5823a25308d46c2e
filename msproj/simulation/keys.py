"""Counter-based random numbers: each is a hash of a person's key, its purpose and its number within that purpose.

The hash is the output function of SplitMix64. These functions serve arrays in numpy, and single keys in the kernel.
"""

from __future__ import annotations

import hashlib
from typing import Any

import numpy as np

_GOLDEN, _FIRST, _SECOND = (np.uint64(n) for n in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))


def derived(key: Any, counter: Any) -> Any:
    """A new key. Both arguments are unsigned 64-bit numbers, and one of them must be an array outside the kernel."""
    z = key + (counter + np.uint64(1)) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * _FIRST
    z = (z ^ (z >> np.uint64(27))) * _SECOND
    return z ^ (z >> np.uint64(31))


def uniforms(keys: Any, purpose: int) -> Any:
    """One number strictly between 0 and 1 for each key."""
    return ((derived(keys, np.array([purpose << 32], dtype=np.uint64)) >> np.uint64(12)) + 0.5) * 2.0**-52


def named(*words: object) -> Any:
    """The key of a seed or a label, as an array of one. Labels keep their keys when others are added."""
    digest = hashlib.blake2b("\0".join(map(str, words)).encode(errors="replace"), digest_size=8).digest()
    return np.array([int.from_bytes(digest, "little")], dtype=np.uint64)
