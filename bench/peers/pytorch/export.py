"""Writes full-size models as ONNX, and prints the file and an input for each: export.py <folder> <workloads…>."""
import json
import sys

import torch

from workloads import full_size

# The exporter that traces. The later one needs another package.
TRACING = dict(dynamo=False) if torch.__version__ >= (2, 5) else {}


def export(name, path):
    model, _, x, _ = full_size(name)
    torch.onnx.export(model.eval(), x, path, input_names=["x"], opset_version=17, **TRACING)
    tokens = x.flatten().tolist() if x.dtype == torch.int64 else None
    return dict(path=path, shape=x.shape, integers=tokens and dict(x=tokens))


folder, *names = sys.argv[1:]
print(json.dumps({name: export(name, f"{folder}/{i}.onnx") for i, name in enumerate(names)}))
