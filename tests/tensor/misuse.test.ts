// Calls that the types forbid and plain JavaScript allows, most of them habits from PyTorch.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { assertValues, testRefusals } from "../support/refusals.ts";

const x = fx.tensor([[1, 2], [3, 4]]);
const attention = new fx.MultiHeadAttention(2, { nHeads: 1 });
const sequence = x.unsqueeze(0);

testRefusals("an extra argument", [
  [() => x.flip(0, 1), /^flip: expected at most 1 argument, got 0, 1; write flip\(\[0, 1\]\)$/],
  [() => fx.zeros([1, 3, 1]).squeeze(0, 2), /write squeeze\(\[0, 2\]\)/],
  [() => x.reshape(1, -1), /write reshape\(\[1, -1\]\)/],
  [() => x.transpose(0, 1), /write swapAxes\(0, 1\)/],
  [() => sequence.transpose(2, 0, 1), /write transpose\(\[2, 0, 1\]\)/],
  [() => x.add(1, 2), /^add: expected at most 1 argument/],
  [() => x.add(x, { alpha: 2 }), /add\(y\.mul\(alpha\)\)/],
  [() => x.div(2, "floor"), /^div: /],
  [() => x.round(2), /^round: expected no arguments/],
  [() => x.log(2), /^log: /],
  [() => x.cumsum(0, { reverse: true }), /^cumsum: /],
  [() => x.unsqueeze(0, 1), /^unsqueeze: /],
  [() => x.matmul(x, x), /^matmul: /],
  [() => x.repeat(2, 1, 1), /^repeat: /],
  [() => x.item(0), /^item: expected no arguments/],
  [() => fx.fuse((a) => a.mul(2, 3))(x), /^mul: /],
  [() => fx.softmax(x, 0, 1), /^softmax: /],
  [() => fx.logSoftmax(x, 0, 1), /^logSoftmax: /],
  [() => fx.concat([x, x], 0, x), /^concat: /],
  [() => fx.stack([x, x], 0, 1), /^stack: /],
  [() => fx.unstack(x, 0, 1), /^unstack: /],
  [() => fx.arange(0, 6, 2, 1), /^arange: /],
  [() => fx.cpuDevice()(x, x), /several things go in one array/],
  [() => new fx.Upsample({ scale: 2 }, "bilinear"), /^Upsample: /],
  [() => new fx.Upsample(2, "bilinear", { alignCorners: false }), /^Upsample: /],
  [() => new fx.PixelShuffle(2, 3), /^PixelShuffle: /],
  [() => new fx.AdaptiveMeanPool([2], [2]), /^AdaptiveMeanPool: /],
]);

test("every method takes all the arguments that it declares, and no more", () => {
  const calls = [
    ["allClose", x, { atol: 1 }],
    ["unsqueeze", 1],
    ["pad", [[1, 1], [0, 0]], { value: 1 }],
    ["split", 2, 1],
    ["take", [0], 1],
    ["takeAlong", fx.zeros([1, 2]), 0],
    ["scatterAdd", [0], 1, 1],
    ["scatter", [0], 1, 1, { reduce: "max" }],
    ["tril", 1],
    ["triu", 1],
    ["sort", 0, { descending: true }],
    ["argsort", 0, { descending: true }],
    ["topK", 1, {}],
    ["clamp", 2, 3],
    ["roll", 1, 0],
    ["sum", 0, { keepDims: true }],
  ];
  for (const [name, ...args] of calls) {
    x[name](...args);
    x[name](...args, undefined);
    assert.throws(() => x[name](...args, 1), { message: new RegExp(`^${name}: expected at most ${args.length} `) });
  }
});

test("what the runtime passes to a callback is no extra argument", () => {
  const one = fx.tensor(1);
  const items = (tensors) => tensors.map((y) => y.item());
  assert.deepEqual(items([one, 2].map(one.add, one)), [2, 3]);
  assert.deepEqual(items([one, one].map(one.add.bind(one))), [2, 2]);
  assert.deepEqual(items(Array.from([one, one], fx.relu)), [1, 1]);
  assert.deepEqual([[x], [x, x]].map(fx.stack).map(({ shape }) => shape), [[1, 2, 2], [2, 2, 2]]);
  assertValues([x, x].map(fx.softmax)[1].sum(1).round(), [1, 1]);
  assert.equal(JSON.stringify({ x }), '{"x":[[1,2],[3,4]]}');
  const total = fx.tensor(0);
  new Set([one]).forEach(total.assign, total);
  assert.equal(total.item(), 1);
  new Map([["two", 2]]).forEach(total.assign, total);
  assert.equal(total.item(), 2);
});

testRefusals("another library's method", [
  [() => x.sum().backward(), /^backward: a tensor has no such method; use gradient\(/],
  [() => x.permute(1, 0), /x\.transpose\(order\)/],
  [() => x.masked_fill(x.gt(1), 0), /where\(/],
  [() => x.softmax(-1), /the function of that name/],
  [() => x.float(), /x\.cast/],
  [() => x.to("cuda"), /await gpu\(x\)/],
  [() => x.tolist(), /x\.toArray/],
  [() => x.transpose(0), /^transpose: expected an array/],
]);

testRefusals("a mistake that looks like another", [
  [() => fx.zeros(2, 3), /^zeros: a shape is an array/],
  [() => fx.ones(2, 3, 4), /^ones: a shape is an array/],
  [() => fx.full(2, 3, 1), /^full: a shape is an array/],
  [() => fx.randn(2, 3), /^randn: a shape is an array/],
  [() => fx.zerosLike([2, 3]), /^zerosLike: expected a tensor/],
  [() => fx.tensor(1, 2, 3), /the values go in one array/],
  [() => fx.eye(2, 3), /^eye: expected one size/],
  [() => fx.concat(x, x), /the tensors go in one array/],
  [() => fx.stack(x, x, x), /the tensors go in one array/],
  [() => x.sum(0, 1), /several axes go in an array/],
  [() => x.max(x), /use maximum/],
  [() => x.cumsum({ dim: 0 }), /an axis is a whole number/],
  [() => x.take([fx.tensor(0)]), /^take: .*stack\(\) joins/],
  [() => fx.randInt(0, x, [2]), /^randInt: /],
  [() => sequence.add(attention(sequence)), /\[0\] picks the output/],
  [() => fx.gradient((x) => void x.sum(), x), /is a return missing/],
]);

test("an async loss is called that, and what is left of it fails in silence", async () => {
  const loss = async (m) => {
    const y = m(x);
    await null;
    return y.sum();
  };
  const model = new fx.Dense(2, 1);
  assert.throws(() => fx.gradient(loss, model), /the function is async/);
  assert.throws(() => fx.trainStep(loss, model, [], fx.setup(new fx.Adam(), model)), /the function is async/);
  await new Promise((resolve) => setTimeout(resolve));
});

test("a program may still give tensors a method of its own under one of those names", () => {
  const own = fx.tensor(-1);
  own.relu = () => fx.relu(own);
  assert.equal(own.relu().item(), 0);
});

test("bad input is an InputError, by class and by name", () => {
  for (const call of [() => x.reshape([3]), () => new fx.Chain(new fx.Dense(3, 1))(x)]) {
    assert.throws(call, (error) => error instanceof fx.InputError && error.name === "InputError");
    assert.throws(call, (error) => String(error).startsWith("InputError: "));
  }
});

const dense = new fx.Dense(2, 2);
const state = fx.setup(new fx.Adam(), dense);

testRefusals("an extra argument to a function", [
  [() => fx.flatten(x, 0), /^flatten: /],
  [() => fx.relu(x, 0.1), /^relu: /],
  [() => fx.gelu(x, "none"), /^gelu: /],
  [() => fx.softplus(x, 2), /^softplus: /],
  [() => fx.hardTanh(x, -2, 2), /^hardTanh: /],
  [() => fx.elu(x, 1, 2), /^elu: /],
  [() => fx.save("never.safetensors", dense, state), /in one tree/],
  [() => fx.toSafetensors(dense, state), /^toSafetensors: /],
  [() => fx.freeze(state.weight, state.bias), /^freeze: /],
  [() => fx.setup(new fx.Adam(), dense, attention), /^setup: /],
  [() => fx.ctcLoss(x, [0], [1]), /^ctcLoss: /],
  [() => fx.keep(x, x), /^keep: /],
  [() => fx.cpu(x, x), /^cpu: /],
]);
