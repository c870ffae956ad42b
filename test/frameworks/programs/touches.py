"""Says how many of three untouched tensors each operation pages in."""

import json
import os
from concurrent.futures import ThreadPoolExecutor

import pynvml
import torch

SIDE = 8192
TENSOR_BYTES = SIDE * SIDE * 4

OPERATIONS = {
    "inPlace": lambda a, b, c: a.mul_(2),
    "oneRow": lambda a, b, c: a[0].mul_(2),
    "elementwise": lambda a, b, c: torch.add(a, b, out=c),
    "reduction": lambda a, b, c: a.sum(),
    "product": lambda a, b, c: torch.mm(a, b, out=c),
    "linear": lambda a, b, c: torch.nn.functional.linear(a[:8], b, c[0]),
}


def used_bytes():
    torch.cuda.synchronize()
    return pynvml.nvmlDeviceGetMemoryInfo(pynvml.nvmlDeviceGetHandleByIndex(0)).used


def paged_in_by(operation):
    tensors = [torch.empty(SIDE, SIDE, device="cuda") for _ in range(3)]
    before = used_bytes()
    # Allocating leaves the tensors' addresses on this thread's stack, where they would be taken for arguments.
    with ThreadPoolExecutor(initializer=torch.cuda.synchronize) as pool:
        pool.submit(operation, *tensors).result()
    paged = round((used_bytes() - before) / TENSOR_BYTES)
    # The next thread gets the same stack. With these tensors resident for good, their stale addresses page nothing in.
    resident.extend(tensor.mul_(2) for tensor in tensors)
    return paged


# The library would show what is allocated, and the question here is what is on the GPU.
os.environ["GPUBATON_NVML"] = "0"
pynvml.nvmlInit()
resident = []
print(json.dumps({name: paged_in_by(operation) for name, operation in OPERATIONS.items()}))
