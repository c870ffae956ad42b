"""Trains a small head on top of frozen layers that fill --gib GiB of the GPU, then checks markers in those layers.

Every step reads all the layers. Activations and the head take up to 0.5 GiB more, so declare a limit above --gib.
It prints one line of JSON, whose outcome is ok, corrupt or out-of-memory. Only ok exits with 0.
"""

import argparse
import json
import sys
import time

import torch

WIDTH = 16384  # A layer of WIDTH by WIDTH floats is 1 GiB.
BATCH = 1024
CLASSES = 16
ROWS_PER_MARKER = 256  # One marker in every 16 MiB.
MARKER_LENGTH = 8


def marker_places(layers):
    return [layer[row, :MARKER_LENGTH] for layer in layers for row in range(0, WIDTH, ROWS_PER_MARKER)]


def train(layers, steps, load_seconds):
    head = torch.nn.Linear(WIDTH, CLASSES, device="cuda")
    inputs = torch.empty(BATCH, WIDTH, device="cuda").normal_()
    labels = torch.randint(CLASSES, (BATCH,)).cuda()
    for _ in range(steps):
        time.sleep(load_seconds)
        features = inputs
        for layer in layers:
            features = (features @ layer).relu_()
        loss = torch.nn.functional.cross_entropy(head(features), labels)
        loss.backward()
        with torch.no_grad():
            for parameter in head.parameters():
                parameter.sub_(parameter.grad, alpha=0.01)
        head.zero_grad()
        loss.item()


def run(options):
    layers = [torch.zeros(WIDTH, WIDTH, device="cuda") for _ in range(options.gib)]
    places = marker_places(layers)
    # The values differ from one process to the next, so another process's memory would not pass for this one's.
    markers = torch.rand(len(places), MARKER_LENGTH, generator=torch.Generator().manual_seed(time.time_ns()))
    for place, marker in zip(places, markers):
        place.copy_(marker)

    if options.wait:
        print("ready", file=sys.stderr, flush=True)
        sys.stdin.read()
    train(layers, options.steps, options.load_ms / 1000)

    intact = all(torch.equal(place.cpu(), marker) for place, marker in zip(places, markers))
    return {
        "outcome": "ok" if intact else "corrupt",
        "markers": len(places),
        "peakMemory": torch.cuda.max_memory_reserved(),
        "totalMemory": torch.cuda.mem_get_info()[1],
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gib", type=int, default=10)
    parser.add_argument("--steps", type=int, default=100)
    parser.add_argument("--load-ms", type=int, default=0, help="time on the host before each step, as for data loading")
    parser.add_argument("--wait", action="store_true", help="after allocating, say ready and wait for stdin to end")
    try:
        result = run(parser.parse_args())
    except torch.OutOfMemoryError as error:
        result = {"outcome": "out-of-memory", "error": str(error)}
    print(json.dumps(result))
    return result["outcome"] != "ok"


if __name__ == "__main__":
    sys.exit(main())
