// Arguments that are easily taken for something else.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { dotProductAttention, tensor } from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { testOnEachDevice, valuesOf } from "../support/devices.ts";

testOnEachDevice("a mask that was meant to be added is refused, and one of 0 and 1 works", async (device) => {
  const [x, attention] = await device([fx.ones([1, 2, 4]), new fx.MultiHeadAttention(4, { nHeads: 1 })]);
  for (const attend of [(options) => dotProductAttention(x, x, x, options), (options) => attention(x, options)]) {
    for (const hidden of [-Infinity, -1e9, -10000, NaN]) {
      const mask = await device(tensor([[0, hidden], [0, 0]]));
      await assert.rejects(async () => await attend({ mask })[0].read(), /pass it as \{ bias \}/);
    }
    for (const dtype of ["bool", "uint8", "int32", "float32"]) {
      const [, weights] = attend({ mask: await device(tensor([[1, 0], [1, 1]], { dtype })) });
      assertClose(await valuesOf(weights), [1, 0, 0.5, 0.5]);
    }
  }
});

testOnEachDevice("causal queries are the last positions", async (device) => {
  const [query, keys] = await device([fx.ones([1, 1, 2]), fx.ones([1, 4, 2])]);
  assertClose(await valuesOf(dotProductAttention(query, keys, keys, { causal: true })[1]), [0.25, 0.25, 0.25, 0.25]);

  const [x, mask] = await device([fx.randn([2, 130, 8]), fx.ones([130])]);
  for (const options of [{ causal: true, nHeads: 2 }, { causal: true, mask }]) {
    const last = (y) => y.slice(null, [-101, null]);
    const ofAll = fx.withGradient((x) => last(dotProductAttention(x, x, x, options)[0]).sin().sum(), x);
    const ofLast = fx.withGradient((x) => dotProductAttention(last(x), x, x, options)[0].sin().sum(), x);
    assertClose(await valuesOf(ofLast.value), await valuesOf(ofAll.value), 1e-4);
    assertClose(await valuesOf(ofLast.grads[0]), await valuesOf(ofAll.grads[0]), 1e-4);
  }
});

test("no function takes the index that `map` passes for a setting", () => {
  const x = tensor([[[-1, 2], [3, -4]], [[0.5, -0.25], [-2, 1]]]);
  const outcomeOf = (call) => {
    try {
      fx.seed(1);
      return JSON.stringify(call());
    } catch {
      return undefined;
    }
  };
  const functions = Object.entries(fx).filter(([name, f]) =>
    /^[a-z]/.test(name) && typeof f === "function" && !/^(async |class )/.test(String(f)) && !/^(cpu|gpu)/.test(name)
  );
  const variadic = ["params", "joinObs", "dispose"];
  const misled = functions.filter(([name, f]) =>
    !variadic.includes(name) && [x, [x, x.slice([0, 1])], [x, x]].some((item) => {
      const alone = outcomeOf(() => [item, item].map((value) => f(value)));
      return alone !== undefined && (outcomeOf(() => [item, item].map(f)) ?? alone) !== alone;
    })
  );
  assert.deepEqual(misled.map(([name]) => name), []);
  assertClose([tensor(-1), tensor(-1)].map(fx.leakyRelu).map((y) => y.item()), [-0.01, -0.01]);
});
