"""Writes a full-size model as ONNX: export.py <workload> <path>."""
import json
import sys

import torch

from workloads import full_size

name, path = sys.argv[1:]
model, _, x, _ = full_size(name)
torch.onnx.export(model.eval(), x, path, input_names=["x"], opset_version=17)
print(json.dumps({"path": path, "shape": x.shape, "tokens": x.flatten().tolist() if x.dtype == torch.int64 else None}))
