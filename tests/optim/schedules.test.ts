import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { testRefusals } from "../support/refusals.ts";

const { SQRT1_2 } = Math;
const cycle = { l0: 3, l1: 1, period: 4 };

test("each schedule gives its first values, called or iterated", () => {
  for (
    const [schedule, expected] of [
      [fx.schedule(2), [2, 2]],
      [fx.schedule((t) => t * t), [0, 1, 4]],
      [fx.stepDecay({ start: 8, decay: 0.5, stepSizes: 2 }), [8, 8, 4, 4, 2]],
      [fx.stepDecay({ start: 8, decay: 0.5, stepSizes: [1, 2] }), [8, 4, 4, 2, 2, 2]],
      [fx.exponentialDecay({ start: 8, decay: 0.5 }), [8, 4, 2]],
      [fx.polynomialDecay({ start: 16, degree: 2, maxIter: 4 }), [16, 9, 4, 1]],
      [fx.inverseDecay({ start: 36, decay: 1, degree: 2 }), [36, 9, 4]],
      [fx.triangleWave(cycle), [1, 2, 3, 2, 1, 2]],
      [fx.triangleWave({ ...cycle, cycleDecay: 0.5 }), [1, 2, 3, 2, 1, 1.5, 2]],
      [fx.sineWave({ ...cycle, decay: 0.5 }), [1, 1 + SQRT1_2, 1.5]],
      [fx.cosAnneal(cycle), [3, 2 + SQRT1_2, 2, 2 - SQRT1_2, 3]],
      [fx.cosAnneal({ ...cycle, period: 2, restart: false }), [3, 2, 1, 2, 3]],
      [fx.oneCycle({ steps: 4, max: 25, endVal: 5, percentStart: 0.5 }), [1, 13, 25, 15]],
      [fx.sequence([5, (t) => t], [2, 1]), [5, 5, 0, 1, 2]],
      [fx.loop((t) => t, 2), [0, 1, 0, 1]],
    ]
  ) {
    assertClose(expected.map((_, t) => schedule(t)), expected, 1e-12);
    assertClose(Iterator.from(schedule[Symbol.iterator]()).take(expected.length).toArray(), expected, 1e-12);
  }
  assert.equal([...fx.oneCycle({ steps: 7, max: 1 })].length, 7);
});

test("a stateful schedule advances when told to, and resets", () => {
  let moving = true;
  const rates = new fx.Stateful((t) => t, { advance: () => moving });
  const seen = [rates.next(), rates.next()];
  moving = false;
  seen.push(rates.next(), rates.next());
  rates.reset();
  assert.deepEqual([...seen, rates.next()], [0, 1, 2, 2, 0]);
});

testRefusals("schedules", [
  [() => fx.cosAnneal({ l0: 1, l1: 2 }), /period must be a finite number, got undefined/],
  [() => fx.cosAnneal({ ...cycle, period: 0 }), /above 0/],
  [() => fx.cosAnneal({ ...cycle, restarts: true }), /unknown option/],
  [() => fx.oneCycle({ steps: 3, max: 1 })(3), /past the end/],
  [() => fx.schedule(1)(-1), /at least 0/],
  [() => fx.sequence([1, 2, 3], [1]), /their sizes/],
]);
