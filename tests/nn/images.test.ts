import assert from "node:assert/strict";
import * as fx from "../../mod.ts";
import { tensor } from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { testOnEachDevice, valuesOf } from "../support/devices.ts";
import { testRefusals } from "../support/refusals.ts";

testOnEachDevice("each image gets its own crop and flip", async (device) => {
  fx.seed(1);
  const images = tensor([[1, 2], [3, 4]], { dtype: "uint8", device }).broadcastTo([200, 1, 2, 2]);
  const kinds = async (batch) =>
    [...new Set((await fx.cpu(batch)).toArray().map((image) => image.flat(2).join("")))].sort();
  assert.deepEqual(await kinds(fx.randomFlip(images)), ["1234", "2143"]);
  const crops = ["0001", "0012", "0020", "0103", "0300", "1234", "2040", "3400", "4000"];
  assert.deepEqual(await kinds(fx.randomCrop(images, [2, 2], { pad: 1 })), crops);
  assertClose(
    await valuesOf(fx.gradient((x) => fx.randomCrop(x, [1, 1]).sum(), images.cast("float32"))[0].sum([1, 2, 3])),
    Array(200).fill(1),
  );
});

const sequences = fx.ones([2, 3, 1]);
testRefusals("augmentation", [
  [() => fx.randomCrop(sequences, [5]), /does not fit/],
]);
