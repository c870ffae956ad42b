"""Passes a CUDA tensor to a child process, which reads it and writes to it."""

import json

import torch
import torch.multiprocessing as multiprocessing


def visit(tensors, answers):
    tensor = tensors.get()
    answers.put(tensor.cpu().tolist())
    tensor.copy_(torch.tensor([4, 5, 6]))
    torch.cuda.synchronize()


def share(tensor):
    context = multiprocessing.get_context("spawn")
    tensors, answers = context.SimpleQueue(), context.SimpleQueue()
    tensors.put(tensor)
    child = context.Process(target=visit, args=(tensors, answers))
    child.start()
    child.join()
    assert child.exitcode == 0
    return {"childRead": answers.get(), "childWrote": tensor.cpu().tolist()}


if __name__ == "__main__":
    try:
        print(json.dumps(share(torch.tensor([1, 2, 3]).cuda())))
    except RuntimeError as error:
        print(json.dumps({"error": str(error).splitlines()[0]}))
