// Published encoders against Python, by tools/fixtures/pretrained/real_encoders.py.
import assert from "node:assert/strict";
import { Tokenizer } from "@huggingface/tokenizers";
import { assertClose } from "../support/close.ts";
import { testPublished } from "../support/hub.ts";
import { fixture, jsonIn } from "../support/pretrained.ts";

for (const [name, { task, inputs, ids, output }] of Object.entries(jsonIn(fixture("real_encoders.json")))) {
  testPublished(name, task, { Tokenizer }, "gives Python's tokens and outputs, past its length too", (model) => {
    assert.deepEqual(model.tokenise(inputs).ids.toArray(), ids);
    assertClose(model(inputs), output, 0, 1e-4);
  });
}
