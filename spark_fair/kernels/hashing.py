"""Randomness that belongs to a row's values, and not to its position in a file or a block."""

import math

import numpy as np

from spark_fair.kernels.compiled import inner, kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inner
def mix(value: np.uint64) -> np.uint64:
    """Scramble 64 bits with the output function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    value = np.uint64(value) + _GOLDEN
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@kernel
def row_hashes(raw: np.ndarray) -> np.ndarray:
    """Hash each row of `raw`, (n, d), to 64 bits. The bits of its values as float64 count, so 0 and -0 differ."""
    hashes = np.empty(len(raw), np.uint64)
    for i in range(len(raw)):
        total = np.uint64(0)
        column_salt = np.uint64(0)
        for x in range(raw.shape[1]):
            column_salt += _GOLDEN
            total += mix(mix(np.float64(raw[i, x]).view(np.uint64)) + column_salt)
        hashes[i] = total
    return hashes


@kernel
def waiting_times(hashes: np.ndarray, salt: int) -> np.ndarray:
    """Derive an exponential variate of mean 1 from each of `hashes`, (n,). Each `salt` gives independent ones."""
    stream = mix(np.uint64(salt))
    times = np.empty(len(hashes))
    for i in range(len(hashes)):
        uniform = (float(mix(hashes[i] ^ stream) >> np.uint64(12)) + 0.5) * 2.0**-52
        times[i] = -math.log(uniform)
    return times


@kernel
def text_hashes(starts: np.ndarray, characters: np.ndarray) -> np.ndarray:
    """Hash each of n texts to 64 bits. The bytes of text i are `characters[starts[i] : starts[i + 1]]`."""
    hashes = np.empty(len(starts) - 1, np.uint64)
    for i in range(len(hashes)):
        total = mix(np.uint64(starts[i + 1] - starts[i]))
        word = np.uint64(0)
        for at in range(starts[i], starts[i + 1]):
            word = (word << np.uint64(8)) | np.uint64(characters[at])
            if (at - starts[i]) & 7 == 7:
                total = mix(total ^ word)
        hashes[i] = mix(total ^ word)
    return hashes
