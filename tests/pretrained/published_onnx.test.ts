// Published models, saved here and run by transformers.js.
import assert from "node:assert/strict";
import { statSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { Tokenizer } from "@huggingface/tokenizers";
import * as fx from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { testPublished } from "../support/hub.ts";
import { PEERS } from "../support/onnx_runtime.ts";
import { fixture, jsonIn } from "../support/pretrained.ts";
import { inFolder } from "../support/processes.ts";

const MINI_LM = "sentence-transformers/all-MiniLM-L6-v2";
const GPT2 = "distilbert/distilgpt2";
const TEXTS = ["Dull and slow", "A gripping read, from the first page to the last", "I hated it", "I loved it"];
const UNSEEN = ["Wonderful, I loved every page of it", "Dull"];

/** Saves `model`, and calls `body` with transformers.js's pipeline for the folder. */
function inTransformersJs(task, model, body) {
  const { env, pipeline } = createRequire(`${PEERS}/`)("@huggingface/transformers");
  env.allowRemoteModels = false;
  return inFolder({}, async (folder) => {
    await fx.savePretrained(folder, model, { onnx: true });
    const run = await pipeline(task, folder, { session_options: { intraOpNumThreads: 1 } });
    try {
      await body(run, folder);
    } finally {
      await run.dispose();
    }
  });
}

const CLASSIFY = "text-classification";
const labels = ["bad", "good"];

testPublished(
  MINI_LM,
  CLASSIFY,
  { Tokenizer, labels },
  "answers alike in transformers.js once tuned",
  async (model) => {
    fx.seed(1);
    const loss = (m) => fx.logitCrossEntropy(m(TEXTS), fx.tensor([0, 1, 0, 1]));
    await fx.train(loss, model, [[]], new fx.AdamW(1e-4), { epochs: 5 });
    await inTransformersJs(CLASSIFY, model, async (classify) => {
      const answers = await classify([...TEXTS, ...UNSEEN], { top_k: 2 });
      const scores = answers.map((row) => labels.map((name) => row.find(({ label }) => label === name).score));
      assertClose(fx.tensor(scores), fx.softmax(model([...TEXTS, ...UNSEEN])), 0, 1e-5);
    });
  },
);

const EMBED = "feature-extraction";

testPublished(
  MINI_LM,
  EMBED,
  { Tokenizer, bits: 4 },
  "embeds alike there from a small file",
  (model) =>
    inTransformersJs(EMBED, model, async (embed, folder) => {
      const embeddings = await embed(TEXTS, { pooling: "mean", normalize: true });
      assertClose(fx.tensor(embeddings.tolist()), model(TEXTS), 0, 1e-3);
      assert.ok(
        statSync(join(folder, "onnx/model_q4.onnx")).size < statSync(join(folder, "model.safetensors")).size / 5,
      );
    }),
);

const GENERATE = "text-generation";

testPublished(
  GPT2,
  GENERATE,
  { Tokenizer },
  "writes Python's text in transformers.js",
  (model) =>
    inTransformersJs(GENERATE, model, async (generate) => {
      const { maxTokens, models: { [GPT2]: cases } } = jsonIn(fixture("real_decoders.json"));
      const options = { max_new_tokens: maxTokens, do_sample: false };
      const written = await generate(cases.map(({ prompt }) => prompt), options);
      assert.deepEqual(
        written.map(([{ generated_text }]) => generated_text),
        cases.map(({ prompt, text }) => prompt + text),
      );
    }),
);
