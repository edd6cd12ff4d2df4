import assert from "node:assert/strict";
import { test } from "node:test";
import { loadPretrained, logitCrossEntropy, ones, savePretrained } from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { expectedOf, fixture, tensorsIn, testAdapter, testFamily } from "../support/pretrained.ts";
import { inFolder } from "../support/processes.ts";
import { testRefusals } from "../support/refusals.ts";

const CLASSIFY = "image-classification";
const EMBED = "image-feature-extraction";
const ways = {
  run: (model, { input }) => model(input.pixels),
  loss: (model, { input, labels }) => logitCrossEntropy(model(input.pixels), labels),
};
const CLASSIFIERS = ["resnet", "resnet-basic", "resnet-early-stride", "vit", "dinov2", "dinov2-swiglu"];

for (const name of CLASSIFIERS) testFamily(name, CLASSIFY, ways);
testAdapter("vit", CLASSIFY, ways);

for (const name of [...CLASSIFIERS, "vit-pooler"]) {
  test(`${name} gives its pooled output`, async () => {
    const { input, embedding } = expectedOf(name);
    assertClose((await loadPretrained(EMBED, fixture(name)))(input.pixels), embedding);
  });
}

test("a pooler is saved with its model", () =>
  inFolder({}, async (folder) => {
    await savePretrained(folder, await loadPretrained(EMBED, fixture("vit-pooler")));
    assert.deepEqual(tensorsIn(folder, "model.safetensors"), tensorsIn(fixture("vit-pooler/model.safetensors")));
  }));

const vit = await loadPretrained(CLASSIFY, fixture("vit"));

testRefusals("models for images", [
  [() => vit(ones([1, 3, 16, 12])), /expected images of 3 by 3 patches, got 4 by 3; use prepare/],
  [() => vit([{ data: new Uint8Array(3), width: 1, height: 1 }]), /expected \[N, C, H, W\] from prepare/],
  [() => vit.prepare([]), /has no preprocessor_config.json/],
  [() => loadPretrained("text-classification", fixture("vit")), /a ViT, which is for image-classification or/],
]);
