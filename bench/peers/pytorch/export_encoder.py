"""Writes the BERT in a folder as an 8-bit ONNX file, as transformers.js's are made: export_encoder.py <folder>."""
import json
import sys

import torch
import transformers
from onnxruntime.quantization import QuantType, quantize_dynamic

INPUTS = ["input_ids", "attention_mask", "token_type_ids"]


class Encoder(torch.nn.Module):
    def __init__(self, folder):
        super().__init__()
        options = dict(dtype=torch.float32, attn_implementation="eager", add_pooling_layer=False)
        self.bert = transformers.AutoModel.from_pretrained(folder, **options)

    def forward(self, ids, mask, types):
        bias = (1.0 - mask[:, None, None].float()) * torch.finfo(torch.float32).min
        return self.bert.encoder(self.bert.embeddings(ids, types), attention_mask=bias).last_hidden_state


folder = sys.argv[1]
floats, path = f"{folder}/model.onnx", f"{folder}/model_quantized.onnx"
example = tuple(torch.ones([2, 5], dtype=torch.int64) for _ in INPUTS)
axes = {name: {0: "batch", 1: "length"} for name in INPUTS}
torch.onnx.export(Encoder(folder).eval(), example, floats, input_names=INPUTS, dynamic_axes=axes, opset_version=14, dynamo=False)
quantize_dynamic(floats, path, per_channel=True, reduce_range=True, weight_type=QuantType.QInt8)
print(json.dumps(path))
