"""Holds --gib GiB of tensors, and in each round replaces one, empties the cache and replays a graph on new data.

It is meant for expandable segments, where that unmaps and maps memory in the middle of a segment. It says `ready` once it
has allocated, does a round for each line of input, and at the end of input checks markers in every tensor.
"""

import argparse
import json
import sys
import time
import warnings

import torch

WORDS_PER_GIB = 2**27
WORDS_PER_MARKER = 2**21  # One marker in every 16 MiB, and so in each of PyTorch's allocations of 20 MiB.

# PyTorch asks NVML about the NVLink fabric, and warns on any GPU that is older than that.
warnings.filterwarnings("ignore", "nvmlDeviceGetGpuFabricInfoV failed")

# The values differ from one process to the next, so another process's memory would not pass for this one's.
torch.manual_seed(time.time_ns())


class MarkedTensor:
    def __init__(self):
        self.tensor = torch.empty(WORDS_PER_GIB, dtype=torch.int64, device="cuda")
        self.places = range(0, WORDS_PER_GIB, WORDS_PER_MARKER)
        self.markers = torch.randint(1, 2**62, (len(self.places), 1))
        for place, marker in zip(self.places, self.markers):
            self.tensor[place : place + 1].copy_(marker)

    def count_intact(self):
        return sum(self.tensor[place].item() == marker.item() for place, marker in zip(self.places, self.markers))


class Echo:
    """A graph that copies its input through a tensor that was allocated during the capture."""

    def __init__(self):
        self.input = torch.zeros(2**18, device="cuda")
        self.graph = torch.cuda.CUDAGraph()
        with torch.cuda.graph(self.graph):
            self.output = self.input.clone()

    def replays_correctly(self):
        data = torch.rand(self.input.shape)
        self.input.copy_(data)
        self.graph.replay()
        return torch.equal(self.output.cpu(), data)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gib", type=int, default=12)
    held = [MarkedTensor() for _ in range(parser.parse_args().gib)]
    echo = Echo()
    print("ready", file=sys.stderr, flush=True)

    replays, released = 0, 0
    for index, _ in enumerate(sys.stdin, start=1):
        before = torch.cuda.memory_reserved()
        del held[index % len(held)]
        torch.cuda.empty_cache()
        released += before - torch.cuda.memory_reserved()
        held.append(MarkedTensor())
        replays += echo.replays_correctly()
        print("round", file=sys.stderr, flush=True)

    report = {
        "expandable": all(segment["is_expandable"] for segment in torch.cuda.memory_snapshot()),
        "intactMarkers": sum(tensor.count_intact() for tensor in held),
        "correctReplays": replays,
        "releasedBytes": released,
    }
    print(json.dumps(report))


if __name__ == "__main__":
    main()
