"""Trains a small network of the usual layers with AdamW, in mixed precision for every second step."""

import json

import torch
from torch import nn

STEPS = 20

torch.backends.cudnn.enabled = False
model = nn.Sequential(
    nn.Conv2d(3, 8, 3, padding=1),
    nn.BatchNorm2d(8),
    nn.ReLU(),
    nn.MaxPool2d(2),
    nn.Flatten(2),
    nn.TransformerEncoderLayer(64, 4, 128, batch_first=True),
    nn.Flatten(),
    nn.Linear(8 * 64, 10),
).cuda()
optimizer = torch.optim.AdamW(model.parameters())
weights = [parameter.detach().cpu() for parameter in model.parameters()]

for step in range(STEPS):
    images, labels = torch.rand(4, 3, 16, 16).cuda(), torch.randint(10, (4,)).cuda()
    with torch.autocast("cuda", enabled=step % 2 == 1):
        loss = nn.functional.cross_entropy(model(images), labels)
    optimizer.zero_grad()
    loss.backward()
    nn.utils.clip_grad_norm_(model.parameters(), 1.0)
    optimizer.step()
    loss.item()

print(
    json.dumps(
        {
            "device": torch.cuda.get_device_name(),
            "optimizerSteps": sorted({int(optimizer.state[parameter]["step"]) for parameter in model.parameters()}),
            "weightsChanged": any(not torch.equal(now.cpu(), was) for now, was in zip(model.parameters(), weights)),
        }
    )
)
