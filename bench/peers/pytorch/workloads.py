"""Takes turns at the workloads, in native PyTorch."""
import functools

import torch
import torch.nn.functional as F
from torch import nn

import models
from turns import FUSED, describe, read_sizes, short_turn, take_turns


def dense_layers(widths):
    return [part for pair in zip(widths, widths[1:]) for part in (nn.Linear(*pair), nn.ReLU())][:-1]


def trainer(model, loss, x, y, rule=torch.optim.Adam):
    optimiser = rule(model.parameters(), **FUSED)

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


def full_size(name):
    """A model, its loss, an input and a target."""
    return models.BUILDERS[name.split("/")[0]](**{key: value for key, value in FULL_SIZES[name].items() if key != "predicts"})


def workload(name):
    if name in SIZES:
        return BUILDERS[name.split("/")[0]](**SIZES[name])
    model, loss, x, y = full_size(name)
    if not FULL_SIZES[name].get("predicts"):
        return trainer(model, loss, x, y, functools.partial(torch.optim.AdamW, lr=1e-4))
    model.eval()
    return torch.inference_mode()(lambda: model(x).numpy())


SIZES, FULL_SIZES = read_sizes("sizes.json"), read_sizes("full_sizes.json")
BUILDERS = dict(tiny=classifier, mlp=classifier, cnn=cnn, lstm=lstm, attention=attention, matmul=matmul, predict=predict)

if __name__ == "__main__":
    take_turns(describe(), lambda name: short_turn(workload(name)), keep=1)
