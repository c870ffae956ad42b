"""Lets JAX preallocate, puts arrays in that memory, and reads them back --rounds times. It runs no kernel.

No test runs it, since JAX is not among the suite's packages: docs/frameworks.md has the commands.
It prints one line of JSON, whose outcome is ok or corrupt. Only ok exits with 0.
"""

import argparse
import json
import os
import sys
import time

import jax
import numpy
from jax._src import hardware_utils

ARRAYS = 16
WORDS = 2**20

# JAX looks for /dev/nvidiactl before it tries CUDA, and the simulated GPU needs no such file.
hardware_utils.has_visible_nvidia_gpu = lambda: True

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--rounds", type=int, default=20)
rounds = parser.parse_args().rounds

(device,) = jax.devices("cuda")
random = numpy.random.default_rng(os.getpid())
intact = 0
for _ in range(rounds):
    # JAX keeps what it has once read from an array, so each round needs new arrays.
    originals = random.integers(2**31, size=(ARRAYS, WORDS), dtype=numpy.int32)
    arrays = jax.block_until_ready([jax.device_put(original, device) for original in originals])
    time.sleep(1)  # Another process takes the GPU meanwhile.
    intact += sum(numpy.array_equal(array, original) for array, original in zip(arrays, originals))

correct = intact == rounds * ARRAYS
print(json.dumps({"outcome": "ok" if correct else "corrupt", "preallocated": device.memory_stats()["pool_bytes"]}))
sys.exit(not correct)
