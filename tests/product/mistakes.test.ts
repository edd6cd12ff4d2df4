// What newcomers get wrong. Each either works, or gets a message that leads to the fix.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { evaluate, SLOW } from "../support/processes.ts";
import { testRefusals } from "../support/refusals.ts";

const { Adam, Chain, Dense, logitCrossEntropy, mse, setup, tensor, train } = fx;
const x = fx.randn([8, 4]);
const y = tensor([0, 1, 2, 0, 1, 2, 0, 1]);
const model = new Chain(new Dense(4, 3));
const loss = (m, x, y) => logitCrossEntropy(m(x), y);

testRefusals("a newcomer's program", [
  [() => Dense(4, 3), /new/],
  [() => setup(Adam, model), /write new Adam\(\)/],
  [() => new Chain([new Dense(4, 3)]), /spread it with \.\.\./],
  [() => model(fx.cpu(x)), /is an await missing/],
  [() => setup(new Adam(), fx.gpu(model)), /is an await missing/],
  [() => x + x, /use \.add/],
  [() => model(x.T), /at layers\.0: expected input of shape \[\.\.\., 4\], got \[4, 8\]; the batch comes first/],
  [() => new fx.Conv([3, 3], 1, 4)(fx.zeros([2, 8, 8, 1])), /channels come before/],
  [() => mse(new Dense(4, 1)(x), y), /try \.reshape\(\[8, 1\]\) on the target/],
  [() => loss(model, x, y.unsqueeze(1)), /class indices \[8\] or one-hot \[8, 3\], got \[8, 1\]/],
  [() => loss(model, x, y.add(1)), /index 3 is out of range for 3/],
  [() => new Dense(4, 3, "relu"), /pass the activation itself/],
  [() => new Adam({ lr: 0.1 }), /the options are eta/],
  [() => train(loss, model, [x, y], new Adam()), /one batch of x and y is \[\[x, y\]\]/],
  [() => train((m, x, y) => loss(m, x, y).item(), model, [[x, y]], new Adam()), /no gradient flows through \.item/],
  [() => train((_, x, y) => loss(model, x, y), model, [[x, y]], new Adam()), /call m, not the model outside/],
  [() => train((m, x, y) => fx.crossEntropy(m(x).sub(99), y), model, [[x, y]], new Adam()), /use logitCrossEntropy/],
]);

test("a plain array works as input and as labels", () => {
  assert.equal(loss(model, x.toArray(), y.toArray()).item(), loss(model, x, y).item());
});

test("softmax before a logit loss gets one warning", SLOW, async () => {
  const warnings = await evaluate(`const warnings = [], counts = [];
    console.warn = (text) => warnings.push(text);
    for (const last of [fx.identity, fx.softmax, fx.softmax]) {
      const model = new fx.Chain(new fx.Dense(2, 2), last);
      await fx.train((m) => fx.logitCrossEntropy(m([[1, 2]]), [0]), model, [[]], new fx.Adam());
      counts.push(warnings.length);
    }
    answer({ counts, text: warnings[0] });`);
  assert.deepEqual(warnings.counts, [0, 1, 1]);
  assert.match(warnings.text, /remove softmax from the model/);
});
