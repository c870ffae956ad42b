"""Allocates 1 GiB at a time until PyTorch refuses, frees it all, and does the same again."""

import json

import torch

GIB = 2**30


def fill():
    tensors = []
    try:
        while len(tensors) < 64:
            tensors.append(torch.zeros(GIB, dtype=torch.uint8, device="cuda"))
    except torch.OutOfMemoryError as error:
        return {"gib": len(tensors), "error": str(error)}
    return {"gib": len(tensors)}


print(
    json.dumps(
        {
            "backend": torch.cuda.get_allocator_backend(),
            "total": torch.cuda.get_device_properties(0).total_memory,
            "rounds": [fill(), fill()],
        }
    )
)
