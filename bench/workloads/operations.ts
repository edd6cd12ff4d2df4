// Single operations, each in Fluxion and in PyTorch, so that a cliff shows as one row. Inputs are called a, b and c.

import * as fx from "../../mod.ts";
import type { Tensor } from "../../mod.ts";

/** A shape of standard normal floats, or of another kind: whole numbers below a limit, or floats of another sort. */
export type Input = number[] | { shape: number[]; kind: "positive" | "float64" | number };

export interface Operation {
  name: string;
  run: (...inputs: Tensor[]) => Tensor;
  /** The same in Python. `m` is `module`. */
  torch: string;
  inputs: Input[];
  /** A layer whose parameters are differentiated too. */
  layer?: fx.Layer;
  module?: string;
}

const MATRIX = [2048, 1024];
const IMAGES = [16, 64, 48, 48];
const TOKENS = [16, 128, 384];
const positive = { shape: MATRIX, kind: "positive" } as const;
const doubles = (shape: number[]) => ({ shape, kind: "float64" }) as const;
const below = (limit: number, shape: number[]) => ({ shape, kind: limit });

function op(name: string, run: Operation["run"], torch: string, ...inputs: Input[]): Operation {
  return { name, run, torch, inputs: inputs.length > 0 ? inputs : [MATRIX] };
}

function layer(name: string, layer: fx.Layer, module: string, input: Input = IMAGES): Operation {
  return { name, run: layer as never, torch: "m(a)", inputs: [input], layer: fx.trainMode(layer), module };
}

function depthwise(kernel: number, stride: number, shape: number[]): Operation {
  const groups = shape[1];
  const pad = kernel >> 1;
  const conv = new fx.CrossCor([kernel, kernel], groups, groups, { stride, pad, groups });
  const module = `nn.Conv2d(${groups}, ${groups}, ${kernel}, ${stride}, ${pad}, groups=${groups})`;
  return layer(`depthwise ${kernel}×${kernel}, stride ${stride}, on ${shape[2]}²`, conv, module, shape);
}

function dense(kernel: number, shape: number[]): Operation {
  const channels = shape[1];
  const conv = new fx.CrossCor([kernel, kernel], channels, channels, { pad: kernel >> 1 });
  const module = `nn.Conv2d(${channels}, ${channels}, ${kernel}, padding=${kernel >> 1})`;
  return layer(`product: convolution ${kernel}×${kernel}, ${channels} on ${shape[2]}²`, conv, module, shape);
}

const rowsOf = (x: Tensor) => Array.from({ length: x.shape[0] }, (_, i) => x.slice(i));
const flat = (x: Tensor) => x.reshape([-1]);

export const operations = (): Operation[] => [
  op("add", (a, b) => a.add(b), "a + b", MATRIX, MATRIX),
  op("mul, broadcast", (a, b) => a.mul(b), "a * b", MATRIX, [1024]),
  op("add, int32", (a, b) => a.add(b), "a + b", below(1000, MATRIX), below(1000, MATRIX)),
  op("mul, float64", (a, b) => a.mul(b), "a * b", doubles(MATRIX), doubles(MATRIX)),
  op("where", (a, b) => fx.where(a.gt(0), a, b), "torch.where(a > 0, a, b)", MATRIX, MATRIX),
  op("exp", (a) => a.exp(), "a.exp()"),
  op("log", (a) => a.log(), "a.log()", positive),
  op("sin", (a) => a.sin(), "a.sin()"),
  op("pow", (a) => a.pow(1.7), "a ** 1.7", positive),
  op("relu", fx.relu, "a.relu()"),
  op("tanh", fx.tanh, "a.tanh()"),
  op("swish", fx.swish, "F.silu(a)"),
  op("gelu", fx.gelu, "F.gelu(a, approximate='tanh')"),
  op("geluErf", fx.geluErf, "F.gelu(a)"),
  op("sum, rows", (a) => a.sum(1), "a.sum(1)"),
  op("sum, columns", (a) => a.sum(0), "a.sum(0)"),
  op("max", (a) => a.max(1), "a.amax(1)"),
  op("argmax", (a) => a.argmax(1), "a.argmax(1)"),
  op("variance", (a) => a.variance(1), "a.var(1)"),
  op("cumsum", (a) => a.cumsum(1), "a.cumsum(1)"),
  op("softmax", (a) => fx.softmax(a), "a.softmax(-1)"),
  op(
    "logitCrossEntropy",
    (a, b) => fx.logitCrossEntropy(a, b),
    "F.cross_entropy(a, b.long())",
    MATRIX,
    below(1024, [2048]),
  ),
  op("sort", (a) => a.sort(), "a.sort()[0]"),
  op("topK", (a) => a.topK(5)[0], "a.topk(5)[0]"),
  op("transpose", (a) => flat(a.T), "a.T.reshape(-1)"),
  op("concat", (a, b) => fx.concat([a, b], 1), "torch.cat([a, b], 1)", MATRIX, MATRIX),
  op("pad", (a) => a.pad([0, 0, 1, 1]), "F.pad(a, [1, 1, 1, 1])", IMAGES),
  op("take", (a, b) => a.take(b), "F.embedding(b, a)", [30000, 384], below(30000, [2048])),
  op("a loop over slices", (a) => fx.stack(rowsOf(a).map(fx.tanh)), "torch.stack([row.tanh() for row in a.unbind()])", [
    256,
    4096,
  ]),
  layer("Dropout", new fx.Dropout(0.1), "nn.Dropout(0.1)"),
  layer("BatchNorm, relu", new fx.BatchNorm(64, fx.relu), "nn.Sequential(nn.BatchNorm2d(64), nn.ReLU())"),
  layer("BatchNorm, flat", new fx.BatchNorm(1024), "nn.BatchNorm1d(1024)", MATRIX),
  layer("GroupNorm, swish", new fx.GroupNorm(64, 8, fx.swish), "nn.Sequential(nn.GroupNorm(8, 64), nn.SiLU())"),
  layer("LayerNorm", new fx.LayerNorm(384), "nn.LayerNorm(384)", TOKENS),
  layer("MaxPool", new fx.MaxPool([3, 3], { stride: 2, pad: 1 }), "nn.MaxPool2d(3, 2, 1)"),
  layer("MeanPool", new fx.MeanPool([2, 2]), "nn.AvgPool2d(2)"),
  layer("Upsample, nearest", new fx.Upsample(2), "nn.Upsample(scale_factor=2)", [16, 64, 24, 24]),
  layer("Upsample, bilinear", new fx.Upsample(2, "bilinear"), "nn.UpsamplingBilinear2d(scale_factor=2)", [
    16,
    64,
    24,
    24,
  ]),
  depthwise(3, 1, IMAGES),
  depthwise(3, 2, IMAGES),
  depthwise(5, 1, [16, 480, 7, 7]),
  dense(3, [16, 64, 24, 24]),
  dense(3, [16, 512, 3, 3]),
  dense(1, [16, 512, 3, 3]),
  op("product: matmul, float64", (a, b) => a.matmul(b), "a @ b", doubles([512, 512]), doubles([512, 512])),
];
