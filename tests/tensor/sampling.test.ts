import assert from "node:assert/strict";
import * as fx from "../../mod.ts";
import { tensor } from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { testOnEachDevice, valuesOf } from "../support/devices.ts";
import { testRefusals } from "../support/refusals.ts";

const DRAWS = 20_000;
const sharesOf = (values, count) =>
  Array.from({ length: count }, (_, i) => values.filter((value) => value === i).length / values.length);

testOnEachDevice("random whole numbers are uniform, however wide their range", async (device) => {
  fx.seed(1);
  assertClose(
    sharesOf(await valuesOf(fx.randInt(-1, 2, [DRAWS], { device }).add(1)), 3),
    [1 / 3, 1 / 3, 1 / 3],
    0,
    0.015,
  );
  // A bare remainder would make the first two thirds of this range half as likely again.
  const wide = await valuesOf(fx.randInt(0, 3 * 2 ** 29, [DRAWS], { device }));
  assertClose(sharesOf(wide.map((value) => value >> 29), 3), [1 / 3, 1 / 3, 1 / 3], 0, 0.015);
  const order = await valuesOf(fx.randPerm(50, { device }));
  assert.deepEqual(order.toSorted((a, b) => a - b), [...order.keys()]);
  assert.notDeepEqual(order, [...order.keys()]);
});

testOnEachDevice("categorical draws from the softmax, as its options narrow it", async (device) => {
  fx.seed(1);
  const scores = tensor([0.1, 0.6, 0, 0.3], { device }).log().broadcastTo([DRAWS, 4]);
  const cases = [
    [{}, [0.1, 0.6, 0, 0.3]],
    [{ temperature: 0.5 }, [1 / 46, 36 / 46, 0, 9 / 46]],
    [{ temperature: 0 }, [0, 1, 0, 0]],
    [{ topK: 2 }, [0, 2 / 3, 0, 1 / 3]],
    [{ topP: 0.7 }, [0, 2 / 3, 0, 1 / 3]],
    [{ topK: 2, topP: 0.65 }, [0, 1, 0, 0]],
  ];
  for (const [options, shares] of cases) {
    assertClose(sharesOf(await valuesOf(fx.categorical(scores, options)), 4), shares, 0.15, 0);
  }
});

testRefusals("sampling", [
  [() => fx.categorical(tensor([1, NaN])), /NaN/],
  [() => fx.randInt(3, 3, [1]), /low < high/],
]);
