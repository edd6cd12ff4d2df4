// What the table's tolerances cannot see. Expected values are exact, or from mpmath.
import assert from "node:assert/strict";
import { test } from "node:test";
import { gradient, tensor } from "../../../mod.ts";
import { assertClose } from "../../support/close.ts";
import { testOnEachDevice, valuesOf } from "../../support/devices.ts";

const EULER = 0.5772156649015329;

for (const [dtype, tolerance] of [["float32", 2e-6], ["float64", 4e-15]]) {
  test(`lgamma and its derivatives have nearly all the digits of ${dtype}`, () => {
    const at = (...values) => tensor(values, { dtype });
    const logs = [0, 0, Math.log(Math.PI) / 2, Math.log(4 * Math.PI) / 2, Math.log(720), Math.log(362880)];
    assertClose(at(1, 2, 0.5, -0.5, 7, 10).lgamma(), logs, tolerance, 0);
    assertClose(
      at(1 + 2 ** -20, 2 - 2 ** -20).lgamma(),
      [-5.504750066148867e-07, -4.0319826848018475e-07],
      tolerance,
      0,
    );
    const half = -EULER - 2 * Math.LN2;
    assertClose(at(1, 0.5, -0.5).digamma(), [-EULER, half, half + 2], tolerance);
    const [slopes] = gradient((x) => x.digamma().sum(), at(1, -0.5));
    assertClose(slopes, [Math.PI ** 2 / 6, Math.PI ** 2 / 2 + 4], tolerance, 0);
  });
}

testOnEachDevice("lgamma and digamma have PyTorch's values at their poles", async (device) => {
  const poles = await device(tensor([0, -0, -3, -1e30]));
  assert.deepEqual(await valuesOf(poles.lgamma()), Array(4).fill(Infinity));
  assert.deepEqual(await valuesOf(poles.digamma()), [-Infinity, Infinity, NaN, NaN]);
});

test("cumprod refuses integers that overflow, and an axis that is not there", () => {
  assert.throws(() => tensor([65536, 65536, 0], { dtype: "int32" }).cumprod(), /cumprod: the result does not fit/);
  assert.throws(() => tensor([1, 2]).cumprod(1), /cumprod: /);
});
