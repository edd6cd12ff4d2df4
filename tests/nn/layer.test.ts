// What every layer gets from the base class.
import assert from "node:assert/strict";
import { test } from "node:test";
import { inspect } from "node:util";
import * as fx from "../../mod.ts";
import { Chain, Dense, Layer, relu, tensor } from "../../mod.ts";
import { assertValues, testRefusals } from "../support/refusals.ts";

class Affine extends Layer {
  constructor(public W, public b) {
    super();
  }
  forward(x) {
    return x.matmul(this.W.T).add(this.b);
  }
}

test("a user's layer is callable, and has gradients, with no registration", () => {
  const layer = Object.assign(new Affine(tensor([[1, 2]]), tensor([3])), { name: "mine", length: 3 });
  const x = tensor([[1, 1]]);
  assert.ok(layer instanceof Affine);
  assertValues(layer(x), [[6]]);
  assertValues(layer.call(null, x), [[6]]);
  const [g] = fx.gradient((m) => (assert.deepEqual([m.name, m.length], ["mine", 3]), m(x).sum()), layer);
  assert.deepEqual(JSON.parse(JSON.stringify(g)), { name: null, W: [[1, 1]], b: [1], length: null });
});

test("Dense works on the last axis, and converts its input", () => {
  const layer = new Dense(tensor([[1, -2]]), tensor([1]), relu);
  assertValues(layer(tensor([[[3, 1]], [[0, 5]]])), [[[2]], [[0]]]);
  for (const x of [[3, 1], new Uint8Array([3, 1]), tensor([3, 1], { dtype: "float64" })]) {
    assert.deepEqual(layer(x).data(), new Float32Array([2]));
  }
  assert.equal(new Dense(2, 3, { bias: false }).bias, null);
  assertValues(new Dense(2, 1, (x) => x.add(1), { init: fx.ones })([1, 2]), [4]);
});

test("a Chain runs layers and functions in order, by position or by name", () => {
  assert.equal(new Chain((x) => x ** 2, (x) => x + 1)(5), 26);
  const named = new Chain({ square: (x) => x ** 2, next: (x) => x + 1 });
  assert.deepEqual([named(5), Object.keys(named.layers)], [26, ["square", "next"]]);
  assert.deepEqual(new Chain()(1, 2), [1, 2]);
});

test("a model prints as its constructor calls, with counts", () => {
  const model = new Chain({
    body: new Chain(new Dense(784, 128, relu), fx.tanh),
    head: new Dense(128, 10, { bias: false }),
  });
  assert.equal(
    inspect(model),
    `Chain({
  body: Chain(
    Dense(784, 128, relu),                // 100,480 parameters
    tanh,
  ),
  head: Dense(128, 10, { bias: false }),  // 1,280 parameters
})                                        // Total: 101,760 parameters, in 3 arrays of 397.5 KiB`,
  );
  assert.equal(
    String(new Affine(fx.zeros([1, 2]), fx.zeros([1]))),
    "Affine({ W: Tensor[1, 2], b: Tensor[1] })  // 3 parameters, in 2 arrays of 12 bytes",
  );
});

const nested = new Chain(new Dense(4, 3), new Chain({ head: new Dense(5, 2, relu) }));

testRefusals("layers", [
  [
    () => nested(fx.zeros([7, 4])),
    /^Dense\(5, 2, relu\) at layers\.1\.layers\.head: expected input of shape \[\.\.\., 5\], got \[7, 3\]$/,
  ],
  [() => nested(fx.zeros([4, 7])), /batch comes first/],
  [() => new Chain(new Affine(fx.eye(2), 0))(fx.zeros([3])), /^Affine\(.*\) at layers\.0: matmul: cannot multiply/],
  [() => new Dense(0, 2), /input size must be a whole number/],
  [() => new Dense(2, 2, "relu"), /the activation itself/],
  [() => new Dense(2, 2, { biased: true }), /unknown option "biased"/],
  [() => new Dense(fx.eye(2), fx.zeros([3])), /bias must have shape \[2\], got \[3\]/],
  [() => new Chain(Dense), /new Dense/],
  [() => new Chain([new Dense(1, 1)]), /spread/],
  [() => fx.mse(tensor([[1], [2], [3]]), tensor([1, 2, 3])), /prediction is \[3, 1\] but the target is \[3\]/],
  [() => fx.logitCrossEntropy(fx.zeros([1, 5]), tensor([5])), /index 5 is out of range for 5/],
  [
    () => fx.logitCrossEntropy(fx.zeros([3, 5]), fx.zeros([3, 1])),
    /class indices \[3\] or one-hot \[3, 5\], got \[3, 1\]/,
  ],
]);

test("a part's name may hold digits, but not be a number, which JavaScript would move to the front", () => {
  const chain = new Chain({ step2: (x) => x.add(1), "1st": (x) => x.mul(10) });
  assertValues(chain(tensor([1])), [20]);
  assert.throws(() => new Chain({ first: relu, 12: relu }), /name cannot be a number, got "12"/);
});
