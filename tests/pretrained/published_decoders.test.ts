// Published decoders against Python, by tools/fixtures/pretrained/real_decoders.py.
import assert from "node:assert/strict";
import { Template } from "@huggingface/jinja";
import { Tokenizer } from "@huggingface/tokenizers";
import { arange } from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { testPublished } from "../support/hub.ts";
import { fixture, jsonIn } from "../support/pretrained.ts";

const { stride, maxTokens, models } = jsonIn(fixture("real_decoders.json"));

for (const [name, cases] of Object.entries(models)) {
  testPublished(
    name,
    "text-generation",
    { Tokenizer, Template },
    "gives Python's tokens, scores and text",
    async (model) => {
      for (const { prompt, ids, logits } of cases) {
        assert.deepEqual(model.tokenise(prompt).ids.toArray(), [ids]);
        const scores = model(prompt);
        assertClose(scores.take(arange(0, scores.shape[1], stride, { dtype: "int32" }), 1), logits, 0, 1e-4);
      }
      assert.deepEqual(
        await model.generate(cases.map(({ prompt }) => prompt), { maxTokens }),
        cases.map(({ text }) => text),
      );
      const { prompt, text } = cases.at(-1);
      assert.equal((await Array.fromAsync(model.stream(prompt, { maxTokens }))).join(""), text);
    },
  );
}
