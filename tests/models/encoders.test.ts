import { test } from "node:test";
import { loadPretrained, logitCrossEntropy } from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { expectedOf, fixture, testFamily } from "../support/pretrained.ts";

for (const name of ["bert", "distilbert", "roberta", "xlm-roberta", "mpnet"]) {
  testFamily(name, "text-classification", {
    run: (model, { input }) => model(input),
    loss: (model, { input, labels }) => logitCrossEntropy(model(input), labels),
  });

  test(`${name} embeds as the mean of its unmasked tokens`, async () => {
    const { input, embedding } = expectedOf(name);
    assertClose((await loadPretrained("feature-extraction", fixture(name)))(input), embedding);
  });
}
