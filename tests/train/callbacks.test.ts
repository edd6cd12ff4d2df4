import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";

test("patience, earlyStopping and plateau", () => {
  const run = (trigger, values) => values.map((value) => Number(trigger(value))).join("");
  const same = (x) => x;
  assert.equal(run(fx.patience(same, 2), [true, false, true, true, true]), "00011");
  assert.equal(run(fx.earlyStopping(same, 2), [5, 5, 4, NaN, 4]), "00001");
  assert.equal(run(fx.earlyStopping(same, 1, { distance: (a, b) => b - a, minDist: 0.5 }), [1, 2, 2.25]), "001");
  assert.equal(run(fx.earlyStopping(same, 1, { initScore: 0 }), [1]), "1");
  assert.equal(run(fx.plateau(same, 2, { minDist: 0.1 }), [1, 1.05, 2, 2.05, 2]), "00001");
});

test("throttle runs once in a window, at its start or its end", async () => {
  const calls = async (seconds, options) => {
    const seen = [];
    const throttled = fx.throttle((x) => seen.push(x), seconds, options);
    const results = [1, 2, 3].map((x) => throttled(x));
    await new Promise((resolve) => setTimeout(resolve, options ? 400 : 0));
    return [seen, results];
  };
  assert.deepEqual(await calls(1000), [[1], [1, 1, 1]]);
  assert.deepEqual(await calls(0), [[1, 2, 3], [1, 2, 3]]);
  const variants = await Promise.all(
    [{ trailing: true }, { leading: false }, { leading: false, trailing: true }].map((options) => calls(0.2, options)),
  );
  assert.deepEqual(variants.map(([seen]) => seen), [[1, 3], [1], [3]]);
});
