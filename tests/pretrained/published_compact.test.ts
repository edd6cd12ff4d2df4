// What 8 bits cost published models, on text that they have not been fitted to.
import { Tokenizer } from "@huggingface/tokenizers";
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { loadPretrained, quantise } from "../../mod.ts";
import { testPublished } from "../support/hub.ts";

const sayings = () => readFileSync("/usr/share/games/fortunes/literature", "utf8").split("\n%\n").slice(0, 12);

const ENCODER = "sentence-transformers/all-MiniLM-L6-v2";
testPublished(ENCODER, "feature-extraction", { Tokenizer }, "embeds alike at 8 bits", async (model) => {
  const small = await loadPretrained("feature-extraction", ENCODER, { Tokenizer, bits: 8 });
  const least = model(sayings()).mul(small(sayings())).sum(1).min().item();
  assert.ok(least >= 0.995, `the least cosine is ${least}`);
});

testPublished(
  "HuggingFaceTB/SmolLM2-135M-Instruct",
  "text-generation",
  { Tokenizer },
  "reads alike at 8 bits",
  (model) => {
    const text = [sayings().join("\n")];
    const rise = Math.exp(quantise(model).loss(text).item() - model.loss(text).item());
    assert.ok(rise < 1.02, `perplexity rises ${rise} times`);
  },
);
