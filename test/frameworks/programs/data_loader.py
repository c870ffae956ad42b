"""Forks DataLoader workers for each epoch while the GPU is in use, and sends their batches through it."""

import json
import os

import torch

EPOCHS = 3
SAMPLES = 512


class Numbers(torch.utils.data.Dataset):
    def __len__(self):
        return SAMPLES

    def __getitem__(self, index):
        return torch.full((256,), float(index)), os.getpid()


layer = torch.nn.Linear(256, 256).cuda()
loader = torch.utils.data.DataLoader(
    Numbers(), batch_size=8, num_workers=2, pin_memory=True, multiprocessing_context="fork"
)

received, workers = [], set()
for _ in range(EPOCHS):
    for batch, pids in loader:
        on_gpu = batch.cuda(non_blocking=True)
        layer(on_gpu).sum().backward()
        received += on_gpu.cpu()[:, -1].tolist()
        workers.update(pids.tolist())

print(json.dumps({"inOrder": received == list(range(SAMPLES)) * EPOCHS, "workers": len(workers - {os.getpid()})}))
