"""Times the operations that arrive as JSON, forward and then backward too."""
import json
import sys

import torch
import torch.nn.functional as F
from torch import nn

from turns import median


def make(given):
    shape, kind = (given, None) if isinstance(given, list) else (given["shape"], given["kind"])
    if isinstance(kind, int):
        return torch.randint(kind, shape, dtype=torch.int32)
    x = torch.rand(shape) + 0.5 if kind == "positive" else torch.randn(shape)
    return (x.double() if kind == "float64" else x).requires_grad_()


def measure(operation, patience):
    inputs = [make(given) for given in operation["inputs"]]
    module = eval(operation.get("module", "nn.Identity()"))
    run = eval(f"lambda m, {', '.join('abc'[:len(inputs)])}: {operation['torch']}")
    y = run(module, *inputs)
    variables = [x for x in [*inputs, *module.parameters()] if x.requires_grad]
    dy = torch.ones_like(y)
    forward = median(torch.no_grad()(lambda: run(module, *inputs)), patience)
    if not y.requires_grad:
        return [forward, None]
    return [forward, median(lambda: torch.autograd.grad(run(module, *inputs), variables, dy), patience)]


print(json.dumps([measure(operation, float(sys.argv[1])) for operation in json.loads(sys.argv[2])]))
