"""The workloads in native PyTorch, timed as in measure.ts. THREADS sets the number of threads."""
import json
import os
import pathlib
import statistics
import sys
import time

import torch
import torch.nn.functional as F
from torch import nn

import models

WARM_UP_SECONDS, MEASURE_SECONDS, TURN_SECONDS, MIN_SAMPLES, QUICK_MS = 1, 1, 0.2, 5, 50


def dense_layers(widths):
    return [part for pair in zip(widths, widths[1:]) for part in (nn.Linear(*pair), nn.ReLU())][:-1]


def trainer(model, loss, x, y, rule=torch.optim.Adam):
    optimiser = rule(model.parameters())

    def step(x=x, y=y):
        optimiser.zero_grad(set_to_none=True)
        value = loss(model(x), y)
        value.backward()
        optimiser.step()
        return value.item()

    return step


def classifier(batch, widths):
    model = nn.Sequential(*dense_layers(widths))
    return trainer(model, F.cross_entropy, torch.randn(batch, widths[0]), torch.randint(widths[-1], [batch]))


def cnn(batch, side, kernel, channels, widths):
    stages = [(nn.Conv2d(*pair, kernel), nn.ReLU(), nn.MaxPool2d(2)) for pair in zip(channels, channels[1:])]
    features, x = nn.Sequential(*sum(stages, ()), nn.Flatten()), torch.randn(batch, channels[0], side, side)
    model = nn.Sequential(features, *dense_layers([features(x).shape[1], *widths]))
    return trainer(model, F.cross_entropy, x, torch.randint(widths[-1], [batch]))


def lstm(batch, steps, inputs, size):
    model = nn.Sequential(nn.LSTM(inputs, size, batch_first=True), models.Outputs(), nn.Linear(size, 1))
    return trainer(model, F.mse_loss, torch.randn(batch, steps, inputs), torch.randn(batch, steps, 1))


def attention(batch, steps, size, heads, hidden):
    model = nn.TransformerEncoderLayer(size, heads, hidden, dropout=0, batch_first=True, norm_first=True)
    return trainer(model, F.mse_loss, torch.randn(batch, steps, size), torch.randn(batch, steps, size))


def matmul(m, k, n, transposed=""):
    a = torch.randn(k, m).T if "a" in transposed else torch.randn(m, k)
    b = torch.randn(n, k).T if "b" in transposed else torch.randn(k, n)
    return lambda: (a @ b)[0, 0].item()


def predict(widths):
    model, x = nn.Sequential(*dense_layers(widths)).requires_grad_(False), torch.randn(1, widths[0]).numpy()
    return lambda: model(torch.tensor(x)).numpy()


def sample(step, seconds, least):
    times, end = [], time.perf_counter() + seconds
    while len(times) < least or time.perf_counter() < end:
        start = time.perf_counter()
        step()
        times.append(time.perf_counter() - start)
    return 1000 * statistics.median(times)


def median(step, patience=1):
    sample(step, patience * WARM_UP_SECONDS, 2)
    return sample(step, patience * MEASURE_SECONDS, MIN_SAMPLES)


def full_size(name):
    """A model, its loss, an input and a target."""
    return models.BUILDERS[name.split("/")[0]](**{key: value for key, value in FULL_SIZES[name].items() if key != "predicts"})


def workload(name):
    if name in SIZES:
        return BUILDERS[name.split("/")[0]](**SIZES[name])
    model, loss, x, y = full_size(name)
    if not FULL_SIZES[name].get("predicts"):
        return trainer(model, loss, x, y, lambda parameters: torch.optim.AdamW(parameters, 1e-4))
    model.eval()
    return torch.inference_mode()(lambda: model(x).numpy())


WORKLOADS = pathlib.Path(__file__).resolve().parents[2] / "workloads"
SIZES, FULL_SIZES = (json.loads((WORKLOADS / name).read_text(encoding="utf8")) for name in ("sizes.json", "full_sizes.json"))
BUILDERS = dict(tiny=classifier, mlp=classifier, cnn=cnn, lstm=lstm, attention=attention, matmul=matmul, predict=predict)
torch.set_num_threads(int(os.environ.get("THREADS", os.cpu_count())))

if __name__ == "__main__":
    chosen = workload(sys.argv[1])
    for _ in sys.stdin:
        first = sample(chosen, TURN_SECONDS, 1)
        print(sample(chosen, TURN_SECONDS, 1) if first < QUICK_MS else first, flush=True)
