// Models made in PyTorch, by tools/fixtures/state_dicts.py.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { assertValues, testRefusals } from "../support/refusals.ts";

const { Chain, Dense, loadPyTorch, relu, tensor } = fx;

async function fixture(name) {
  const all = await fx.load(new URL("../fixtures/pytorch.safetensors", import.meta.url));
  const own = Object.entries(all).filter(([key]) => key.startsWith(`${name}/`));
  const weights = Object.fromEntries(own.map(([key, value]) => [key.slice(name.length + 1), value]));
  return { weights, input: all[`input ${name}`], output: all[`output ${name}`] };
}

class Block extends fx.Layer {
  norm1 = new fx.LayerNorm(8);
  attention = new fx.MultiHeadAttention(8, { nHeads: 2, bias: true });
  norm2 = new fx.LayerNorm(8);
  linear1 = new Dense(8, 12, relu);
  linear2 = new Dense(12, 8);
  forward(x) {
    const mixed = x.add(this.attention(this.norm1(x))[0]);
    return mixed.add(this.linear2(this.linear1(this.norm2(mixed))));
  }
}

const cnn = () =>
  new Chain(
    ...[new fx.Conv([3, 2], 2, 4, { pad: 1 }), new fx.BatchNorm(4), relu, new fx.MaxPool([2, 2])],
    ...[new fx.Conv([2, 2], 4, 6, { groups: 2, bias: false }), fx.flatten, new Dense(24, 3)],
  );
const recurrent = (rnn) => new Chain({ rnn, head: new Dense(5, 2) });

const bothWays = (inputs) => new fx.Bidirectional(new fx.LSTM(inputs, 5), new fx.LSTM(inputs, 5));

const cases = {
  cnn: [cnn],
  decoder: [() =>
    new Chain(
      new fx.ConvTranspose([3, 2], 2, 4, { stride: 2 }),
      new fx.GroupNorm(4, 2),
      new fx.InstanceNorm(4, { affine: true, trackStats: true }),
    )],
  embedding: [() => new Chain(new fx.Embedding(7, 4), new fx.LayerNorm(4))],
  bidirectional: [
    () => new Chain(bothWays(3), fx.recompute(bothWays(10)), new fx.PReLU(4)),
    { "layers.1": "0", "layers.2": "1" },
  ],
  rnn: [() => recurrent(new fx.RNN(3, 5))],
  gru: [() => recurrent(new fx.GRU(3, 5, { recurrentBias: true }))],
  lstm: [
    () => new Chain(new fx.LSTM(3, 5), new fx.LSTM(5, 5), new Dense(5, 2)),
    { "layers.0": "rnn", "layers.1": "rnn", "layers.2": "head" },
  ],
  transformer: [() => new Block(), { attention: "self_attn" }],
  cross: [
    () => new fx.MultiHeadAttention([[8, 3, 5], 8, 8], { nHeads: 2, bias: true }),
    {},
    (model, x) => model(x, ...x.split([3, 5], -1))[0],
  ],
};

for (const [name, [make, prefixes, call = (model, x) => model(x)]] of Object.entries(cases)) {
  test(`loadPyTorch: ${name} gives PyTorch's outputs`, async () => {
    const { weights, input, output } = await fixture(name);
    const model = make();
    assert.deepEqual(loadPyTorch(model, weights, prefixes), { missing: [], unused: [] });
    assertClose(call(model, input), output, 0, 1e-5);
  });
}

test("loadPyTorch: a kernel is not mirrored", () => {
  for (const Layer of [fx.Conv, fx.CrossCor]) {
    const layer = new Layer([2], 1, 1, { bias: false });
    loadPyTorch(layer, { weight: tensor([[[1, 10]]]) });
    assertValues(layer(tensor([[[1, 2, 3, 4]]])), [[[21, 32, 43]]]);
  }
});

test("loadPyTorch: missing and unused keys are listed, and load nothing unless that is asked for", async () => {
  const { weights: { "6.bias": extra, ...weights } } = await fixture("cnn");
  const model = cnn();
  const before = await fx.toSafetensors(model);
  assert.throws(() => loadPyTorch(model, { ...weights, extra }), /missing "6.bias"; unused "extra"/);
  assert.deepEqual(await fx.toSafetensors(model), before);
  assert.deepEqual(loadPyTorch(model, { ...weights, extra }, {}, { strict: false }), {
    missing: ["6.bias"],
    unused: ["extra"],
  });
  assertValues(model.layers[6].weight, weights["6.weight"].toArray());
});

testRefusals("loadPyTorch", [
  [async () => loadPyTorch(recurrent(new fx.GRU(3, 5)), (await fixture("gru")).weights), /recurrentBias: true/],
  [
    async () => loadPyTorch(recurrent(new fx.RNN(4, 5)), (await fixture("rnn")).weights),
    /is \[5, 4\], but "rnn.weight_ih_l0" gives \[5, 3\]/,
  ],
  [() => loadPyTorch(cnn(), {}, { "layers.9": "head" }), /no layer at "layers.9"/],
  [() => loadPyTorch(cnn(), fixture("cnn")), /await missing/],
]);

test("attention loads from separate projections, by their usual names or by a map", () => {
  const fields = ["qProj", "kProj", "vProj", "outProj"];
  const others = ["self.query", "self.key", "self.value", "output.dense"];
  const cases = [
    [["q_proj", "k_proj", "v_proj", "o_proj"], {}],
    [["q_proj", "k_proj", "v_proj", "out_proj"], {}],
    [fields, {}],
    [others, Object.fromEntries(fields.map((field, i) => [`attn.${field}`, `attn.${others[i]}`]))],
  ];
  for (const [modules, prefixes] of cases) {
    const attn = new fx.MultiHeadAttention(4, { nHeads: 2, nKvHeads: 1, bias: true });
    const tensors = Object.fromEntries(modules.flatMap((module, i) => [
      [`attn.${module}.weight`, fx.full([[4, 2, 2, 4][i], 4], i + 1)],
      [`attn.${module}.bias`, fx.full([[4, 2, 2, 4][i]], -i - 1)],
    ]));
    fx.loadPyTorch({ attn }, tensors, prefixes);
    const loaded = fields.map((field) => [attn[field].weight.mean().item(), attn[field].bias.mean().item()]);
    assert.deepEqual(loaded, [[1, -1], [2, -2], [3, -3], [4, -4]]);
  }
});

test("a padding row loads if it is zero, and otherwise nothing changes", () => {
  const model = { words: new fx.Embedding(2, 2, { paddingIdx: 1 }) };
  fx.loadPyTorch(model, { "words.weight": fx.tensor([[1, 2], [0, 0]]) });
  const nonZero = fx.tensor([[5, 6], [0, 7]]);
  const refusal = /row 1 of "words.weight" is not zero.*leave that option out/;
  assert.throws(() => fx.loadPyTorch(model, { "words.weight": nonZero }), refusal);
  assert.throws(() => fx.loadPyTorch(model, { wte: nonZero }, { "words.weight": "wte" }), refusal);
  assert.deepEqual(model.words.weight.toArray(), [[1, 2], [0, 0]]);
});
