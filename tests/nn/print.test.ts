import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { BatchNorm } from "../../mod.ts";

test("each layer prints as a call that would make it", () => {
  for (
    const call of [
      "Scale([2, 3], tanh, { bias: false })",
      "Bilinear(2, 3, 4)",
      "Embedding(5, 2, { paddingIdx: 0 })",
      'EmbeddingBag(5, 2, { reduction: "sum" })',
      "Conv([5, 5], 2, 6, relu, { stride: 2, pad: [0, 1, 2, 2], groups: 2 })",
      "ConvTranspose([3], 4, 2, { stride: 2, outpad: 1 })",
      "DepthwiseConv([3, 3], 2, 4)",
      "MaxPool([2, 2])",
      "MeanPool([3, 2], { stride: 1 })",
      "AdaptiveMaxPool([7])",
      "GlobalMeanPool()",
      'Upsample("bilinear", { scale: 2 })',
      "PixelShuffle(2)",
      "RNN(2, 3, relu, { bias: false, returnState: true })",
      "GRU(2, 3, { recurrentBias: true })",
      "LSTMCell(2, 3)",
      "MultiHeadAttention(8, { nHeads: 2, bias: true })",
      "BatchNorm(6, relu, { momentum: 0.2 })",
      "InstanceNorm(6)",
      "GroupNorm(6, 2, { affine: false })",
      "LayerNorm(64)",
      "Dropout(0.5, { axes: 0 })",
    ]
  ) {
    const layer = new Function(...Object.keys(fx), `return new ${call}`)(...Object.values(fx));
    assert.equal(String(layer).split("  //")[0], call);
  }
  assert.match(String(new BatchNorm(6)), /12 parameters, plus 12 not trained, in 4 arrays of 96 bytes/);
});
