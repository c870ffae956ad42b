"""Sends random data along each route, and says whether it arrived. It needs two GPUs."""

import json

import torch


def pageable(data):
    return data.cuda().cpu()


def within_gpu(data):
    return data.cuda().clone().cpu()


def between_gpus(data):
    return data.to("cuda:0").to("cuda:1").cpu()


def pinned_on_two_streams(data):
    upload, download = torch.cuda.Stream(), torch.cuda.Stream()
    source, result = data.pin_memory(), torch.empty_like(data, pin_memory=True)
    with torch.cuda.stream(upload):
        square = torch.empty(8192, 8192, device="cuda")
        square @ square  # This delays the upload, so a download that did not wait would read nothing.
        on_gpu = source.to("cuda", non_blocking=True)
    with torch.cuda.stream(download):
        download.wait_event(upload.record_event())
        result.copy_(on_gpu, non_blocking=True)
    download.synchronize()
    return result


def arrives(route):
    data = torch.rand(4_000_037)
    return torch.equal(route(data), data)


routes = [pageable, within_gpu, between_gpus, pinned_on_two_streams]
print(json.dumps({route.__name__: arrives(route) for route in routes}))
