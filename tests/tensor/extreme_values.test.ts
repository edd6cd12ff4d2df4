// Averages and draws at the ends of float32's range.
import assert from "node:assert/strict";
import { categorical, Rng, tensor, updateAverage } from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { testOnEachDevice, valuesOf } from "../support/devices.ts";

testOnEachDevice("updateAverage keeps infinities, and does not overflow between finite values", async (device) => {
  const before = [-Infinity, Infinity, -Infinity, 1, -3e38, 2];
  const model = [-Infinity, Infinity, 1, Infinity, 3e38, 6];
  for (
    const [decay, expected] of [[0.75, [-Infinity, Infinity, -Infinity, Infinity, -1.5e38, 3]], [0, model], [1, before]]
  ) {
    const [average, source] = await device([{ w: tensor(before) }, { w: tensor(model) }]);
    assertClose(await valuesOf(updateAverage(average, source, decay).w), expected);
  }
});

testOnEachDevice("categorical draws the right classes at any temperature", async (device) => {
  const cases = [
    [[-Infinity, 0, 5], { temperature: 1e39 }, [1, 2]],
    [[-Infinity, 0, 5], { temperature: Number.MAX_VALUE }, [1, 2]],
    [[-3e38, 3e38], { temperature: 1e45 }, [0, 1]],
    [[1, 2, 3, 4], { temperature: 1e300, topK: 2 }, [2, 3]],
    [[1, 2, 3, 4], { temperature: 1e300, topP: 0.45 }, [2, 3]],
    [[1, 3, 2, 3], { temperature: 1e-60 }, [1, 3]],
    [[1, 3, 2], { temperature: Number.MIN_VALUE }, [1]],
  ];
  for (const [scores, options, classes] of cases) {
    const rows = await device(tensor(Array(64).fill(scores)));
    const drawn = await valuesOf(categorical(rows, { ...options, rng: new Rng(1) }));
    assert.deepEqual([...new Set(drawn)].sort(), classes, JSON.stringify(options));
  }
});
