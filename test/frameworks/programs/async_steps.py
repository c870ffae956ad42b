"""Trains with large activations, pausing between steps, and reports what the allocator held and how long steps took."""

import json
import statistics
import time

import torch
from torch import nn

STEPS = 6
WARM_UP_STEPS = 2
WIDTH = 1024
# Longer than the library keeps memory that is above a pool's threshold.
PAUSE_SECONDS = 0.6

layers = [layer for _ in range(8) for layer in (nn.Linear(WIDTH, WIDTH), nn.GELU())]
model = nn.Sequential(*layers).cuda()
optimizer = torch.optim.AdamW(model.parameters())
batch = torch.empty(32768, WIDTH, device="cuda")

seconds = []
for _ in range(STEPS):
    started = time.perf_counter()
    model(batch).sum().backward()
    optimizer.step()
    optimizer.zero_grad()
    torch.cuda.synchronize()
    seconds.append(time.perf_counter() - started)
    time.sleep(PAUSE_SECONDS)

report = {
    "stepSeconds": statistics.mean(seconds[WARM_UP_STEPS:]),
    "peakAllocated": torch.cuda.max_memory_allocated(),
    "allocated": torch.cuda.memory_allocated(),
    "reserved": torch.cuda.memory_reserved(),
}
torch.cuda.empty_cache()
print(json.dumps({**report, "reservedWhenEmptied": torch.cuda.memory_reserved()}))
