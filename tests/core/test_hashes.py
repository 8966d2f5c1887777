"""Fingerprints are stored, so the hashes behind them can never change."""

import hashlib
import struct

import numpy as np
import pytest

from ldaspark.core.moments.slices import gather_slice
from ldaspark.core.sampling.keys import mix, uniforms
from tests.helpers import Memory

WORD = 2**64


def splitmix(state):
    state = (state + 0x9E3779B97F4A7C15) % WORD
    state = (state ^ state >> 30) * 0xBF58476D1CE4E5B9 % WORD
    state = (state ^ state >> 27) * 0x94D049BB133111EB % WORD
    return state ^ state >> 31


def bits_of(number):
    return struct.unpack("<Q", struct.pack("<d", number))[0]


def row_hash(row, label, weight):
    salts = [splitmix(column + 1 + splitmix(0)) for column in range(len(row))]
    total = salts[0]
    for value, salt in zip(row, salts, strict=True):
        bits = bits_of(value)
        bits = (bits ^ bits >> 29) * (salt | 1) % WORD
        total += bits ^ bits >> 32
    digest = hashlib.blake2b(label.encode(), digest_size=8).digest()
    return splitmix(total + int.from_bytes(digest, "little")) ^ bits_of(weight)


def test_the_mixer_gives_the_first_outputs_of_splitmix64():
    states = np.array([0, 0x9E3779B97F4A7C15], np.uint64)
    assert mix(states).tolist() == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]
    assert uniforms(np.array([0, WORD - 1], np.uint64)).tolist() == [2.0**-53, 1 - 2.0**-53]


@pytest.mark.parametrize("zeros", [0, 0.8])
def test_a_fingerprint_is_the_sum_of_its_rows_hashes(zeros):
    random = np.random.default_rng(0)
    X = np.where(random.random((12, 4)) < zeros, 0, random.normal(size=(12, 4)))
    labels = list("abc") * 4
    weights = random.uniform(1, 2, 12)
    expected = sum(map(row_hash, X, labels, weights)) % WORD
    assert gather_slice(Memory(X, labels, weights), "pooled").fingerprint == f"{expected:016x}"
