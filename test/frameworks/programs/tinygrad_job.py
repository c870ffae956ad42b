"""Holds 10 GiB in tinygrad, which compiles its own kernels and calls the driver itself, and adds to it at every step."""

import json
import os
import sys

import numpy
from tinygrad import Device, Tensor

GIB_OF_FLOATS = 2**28

data = numpy.random.default_rng(os.getpid()).random(100_000, dtype=numpy.float32)
kept = Tensor(data).realize()
blocks = [Tensor.ones(GIB_OF_FLOATS).contiguous().realize() for _ in range(10)]

print("ready", file=sys.stderr, flush=True)
sys.stdin.read()
for _ in range(int(sys.argv[1])):
    for block in blocks:
        block.assign(block + kept[0]).realize()

print(json.dumps({"device": Device.DEFAULT, "intact": bool((kept.numpy() == data).all())}))
