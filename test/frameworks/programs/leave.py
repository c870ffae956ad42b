"""Exits with the status that it is given, while it has memory, streams, a graph and queued work."""

import json
import sys

import torch

square = torch.zeros(8192, 8192, device="cuda")
graph = torch.cuda.CUDAGraph()
with torch.cuda.graph(graph):
    square.add_(1)
with torch.cuda.stream(torch.cuda.Stream()):
    for _ in range(10):
        square @ square
        graph.replay()

print(json.dumps({"backend": torch.cuda.get_allocator_backend()}))
sys.exit(int(sys.argv[1]))
