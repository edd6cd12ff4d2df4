"""Checks each file that export.ts has written, with shape inference: check.py <folder>."""
import json
import sys
from pathlib import Path

import onnx

folder = Path(sys.argv[1])
names = json.loads((folder / "names.json").read_text())
faults = 0
for i, name in enumerate(names):
    try:
        onnx.checker.check_model(onnx.load(folder / f"{i}.onnx"), full_check=True)
    except (onnx.checker.ValidationError, onnx.shape_inference.InferenceError) as error:
        faults += 1
        print(f"{name}: {error}")
print(f"{len(names) - faults} of {len(names)} files pass onnx.checker {onnx.__version__}")
sys.exit(faults > 0)
