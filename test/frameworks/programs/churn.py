"""Allocates and frees on two streams, and checks that no tensor that is still in use is overwritten."""

import json
import random

import torch

ROUNDS = 100

random.seed(1)
streams = [torch.cuda.current_stream(), torch.cuda.Stream()]
layer = torch.nn.Linear(256, 256).cuda()
torch.cuda.synchronize()

kept, intact = [], 0
for _ in range(ROUNDS):
    stream = random.choice(streams)
    with torch.cuda.stream(stream):
        data = torch.rand(random.choice([1, 64, 4096]), 256)
        kept.append((stream, data, data.cuda().clone()))
        with torch.no_grad():
            layer(kept[-1][2])
    if len(kept) > 10:
        stream, data, on_gpu = kept.pop(random.randrange(len(kept)))
        with torch.cuda.stream(stream):
            intact += torch.equal(on_gpu.cpu(), data)

torch.cuda.empty_cache()
intact += sum(torch.equal(on_gpu.cpu(), data) for _, data, on_gpu in kept)
torch.cuda.reset_peak_memory_stats()
print(json.dumps({"backend": torch.cuda.get_allocator_backend(), "intact": intact}))
