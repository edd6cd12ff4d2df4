// Preparing images, against transformers on Pillow.
import assert from "node:assert/strict";
import { test } from "node:test";
import { loadPretrained } from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { testOnEachDevice } from "../support/devices.ts";
import { testPublished } from "../support/hub.ts";
import { fixture, jsonIn, picture, tensorsIn, withChanged } from "../support/pretrained.ts";
import { testRefusals } from "../support/refusals.ts";

const { processors, sizes } = jsonIn(fixture("processors/cases.json"));
const expected = tensorsIn(fixture("processors/expected.safetensors"));

const withProcessor = (settings) =>
  withChanged(
    "vit",
    { files: { "preprocessor_config.json": settings } },
    (folder) => loadPretrained("image-classification", folder),
  );

processors.forEach((settings, i) =>
  test(`images are prepared as by ${JSON.stringify(settings)}, from RGB or RGBA`, async () => {
    const model = await withProcessor(settings);
    for (const channels of [3, 4]) {
      assertClose(model.prepare(sizes.map((size) => picture(size, channels))), expected[i]);
    }
  })
);

const model = await withProcessor({ size: 12 });

testOnEachDevice("a grey image is three equal colours, and goes to the model's device", async (device) => {
  const moved = await device(model);
  const pixels = moved.prepare([{ data: Uint8ClampedArray.of(255), width: 1, height: 1 }]);
  assertClose(await pixels.read(), Array(3 * 12 * 12).fill(1));
  assert.deepEqual(moved(pixels).shape, [1, 3]);
});

for (const [name, { task, sizes, output }] of Object.entries(jsonIn(fixture("real_images.json")))) {
  testPublished(name, task, {}, "gives Python's outputs from pixels", (model) => {
    assertClose(model(model.prepare(sizes.map((size) => picture(size, 4)))), output, 0, 1e-4);
  });
}

testRefusals("preparing images", [
  [() => model.prepare(picture([2, 2])), /expected a list of \{ data, width, height \}/],
  [() => model.prepare([new Uint8Array(12)]), /bytes of a decoded image/],
  [() => model.prepare([{ data: new Uint8Array(11), width: 2, height: 2 }]), /11 bytes are not 2 by 2 pixels.*decode/],
  [
    async () => (await withProcessor({ do_resize: false })).prepare(sizes.map((size) => picture(size))),
    /different sizes/,
  ],
  [() => withProcessor({ resample: 0 }), /preprocessor_config.json has resample = 0/],
  [() => withProcessor({ size: { longest_edge: 9 } }), /a height and a width, or a shortest_edge/],
  [() => withProcessor({ image_processor_type: "DetrImageProcessor" }), /prepares images with DetrImageProcessor/],
]);
