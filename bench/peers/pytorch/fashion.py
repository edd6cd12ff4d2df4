"""Prints the seconds that PyTorch takes to load Fashion-MNIST and train mlp or cnn for an epoch.

Batches are taken by indexing, which is much quicker than torch's DataLoader.
"""
import gzip
import sys
import time

import torch

from workloads import BUILDERS, SIZES


def read(name, header):
    with gzip.open(f"/usr/share/datasets/fashion-mnist/train-{name}-ubyte.gz") as file:
        return torch.frombuffer(bytearray(file.read()), dtype=torch.uint8, offset=header)


name, start = sys.argv[1], time.perf_counter()
images = read("images-idx3", 16).reshape((-1, 784) if name == "mlp" else (-1, 1, 28, 28))
labels, step = read("labels-idx1", 8).long(), BUILDERS[name](**SIZES[name])
for rows in torch.randperm(len(labels)).split(SIZES[name]["batch"]):
    step(images[rows] / 255, labels[rows])
print(time.perf_counter() - start)
