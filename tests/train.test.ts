import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../mod.ts";
import { Descent, setup, tensor, train, trainStep } from "../mod.ts";
import { assertClose } from "./support/close.ts";
import { assertValues } from "./support/refusals.ts";

const squaredError = (m, x, y) => m.w.mul(x).sub(y).square();
const line = () => ({ w: tensor(1) });

test("trainStep returns the loss from before its update", () => {
  const model = line(), state = setup(new Descent(0.125), model);
  assertValues(trainStep(squaredError, model, [2, 6], state), 16);
  assertValues(model.w, 3);
});

test("train returns each epoch's mean loss", async () => {
  const model = line(),
    history = await train(squaredError, model, [[1, 3], [1, 3]], setup(new Descent(0.25), model), { epochs: 2 });
  assert.deepEqual(history, [{ epoch: 1, loss: (4 + 1) / 2 }, { epoch: 2, loss: (0.25 + 0.0625) / 2 }]);
});

test("Adam's first step has the size of its rate", () => {
  const model = line();
  fx.update(setup(new fx.Adam(0.1), model), model, { w: tensor(5) });
  assertClose(model.w, 0.9);
});

test("a DataLoader keeps rows paired, and reshuffles", () => {
  const loader = new fx.DataLoader([fx.arange(11), fx.arange(11).mul(2)], {
    batchSize: 4,
    shuffle: true,
    rng: new fx.Rng(1),
  });
  const pass = () => [...loader].map(([x, y]) => (assertClose(y, x.mul(2), 0), x.toArray())), first = pass();
  assert.deepEqual(first.map(({ length }) => length), [4, 4, 3]);
  assert.equal(new Set(first.flat()).size, 11);
  assert.notDeepEqual(pass(), first);
});
