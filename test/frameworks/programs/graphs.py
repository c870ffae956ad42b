"""Captures a forward pass and a copy in CUDA graphs, and replays them on new data."""

import json
import time

import torch

GRAPHS = 5
REPLAYS = 10

model = torch.nn.Sequential(torch.nn.Linear(1024, 1024), torch.nn.GELU(), torch.nn.Linear(1024, 16)).cuda()
inputs = torch.zeros(64, 1024, device="cuda")
model(inputs)

ran_in_capture, correct_replays = False, 0
for _ in range(GRAPHS):
    inputs.copy_(torch.ones(inputs.shape))
    echo = torch.zeros_like(inputs)
    graph = torch.cuda.CUDAGraph()
    with torch.cuda.graph(graph), torch.no_grad():
        model(inputs)
        time.sleep(0.2)  # The capture outlasts a turn.
        echo.copy_(inputs)
    ran_in_capture |= bool(echo.cpu().any())
    for _ in range(REPLAYS):
        data = torch.rand(inputs.shape)
        inputs.copy_(data)
        graph.replay()
        correct_replays += torch.equal(echo.cpu(), data)

print(json.dumps({"ranInCapture": ran_in_capture, "correctReplays": correct_replays}))
