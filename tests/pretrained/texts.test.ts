// From texts to embeddings and scores.
import assert from "node:assert/strict";
import { test } from "node:test";
import { Tokenizer } from "@huggingface/tokenizers";
import * as fx from "../../mod.ts";
import { loadPretrained, savePretrained } from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { testOnEachDevice, valuesOf } from "../support/devices.ts";
import { fixture, jsonIn, withChanged } from "../support/pretrained.ts";
import { inFolder } from "../support/processes.ts";

const { texts, embeddings } = jsonIn(fixture("sentences/expected.json"));
const embedder = (folder = fixture("sentences")) => loadPretrained("feature-extraction", folder, { Tokenizer });
const classifier = (options) => loadPretrained("text-classification", fixture("bert"), { Tokenizer, ...options });

test("texts and pairs get Python's tokens from a vocab.txt, cut and padded alike", async () => {
  const model = await classifier();
  for (const [batch, expected] of jsonIn(fixture("bert/tokens.json"))) {
    const { ids, mask, types = fx.zerosLike(ids) } = model.tokenise(batch);
    const got = [ids, mask, types].map((x) => x.toArray());
    assert.deepEqual(got, [expected.input_ids, expected.attention_mask, expected.token_type_ids]);
  }
});

testOnEachDevice("an embedding has the prompt, limit, pooling and layers of sentence-transformers", async (device) => {
  const embed = await device(await embedder());
  assertClose(await valuesOf(embed(texts)), embeddings);
  assertClose(await valuesOf(embed(embed.tokenise(texts))), embeddings);
  assert.deepEqual(embed(texts[0]).shape, [4]);
});

test("the older form of those settings is followed too", async () => {
  const flags = { pooling_mode_mean_tokens: true, pooling_mode_cls_token: true, pooling_mode_max_tokens: false };
  const modules = ["Transformer", "Pooling"].map((type, i) => ({ type: `models.${type}`, path: ["", "1_Pooling"][i] }));
  const pooled = (pooling, network) => {
    const files = {
      "modules.json": modules,
      "1_Pooling/config.json": pooling,
      "sentence_bert_config.json": network,
      "config_sentence_transformers.json": {},
    };
    return withChanged("sentences", { files }, embedder);
  };
  const old = await pooled(flags, { max_seq_length: 5 });
  assertClose(old(["a b c d e f"]), (await pooled({ pooling_mode: ["cls", "mean"] }, {}))(["a b c"]));
});

test("a long list gives what each text does alone, in order", async () => {
  const embed = await embedder();
  const many = Array.from({ length: 400 }, (_, i) => texts[i * 7 % 11 % texts.length]);
  assertClose(embed(many), many.map((text) => embeddings[texts.indexOf(text)]));
});

test("an embedder is saved with all its settings and layers, as they are after training", async () => {
  const embed = await embedder();
  await fx.train((m, batch) => m(batch).slice(null, 0).mean(), embed, [[texts]], new fx.Adam(0.05));
  assert.ok(!embed(texts).allClose(fx.tensor(embeddings), { atol: 0.01 }));
  await inFolder({}, async (folder) => {
    await savePretrained(folder, embed);
    assertClose((await embedder(folder))(texts), embed(texts));
  });
});

testOnEachDevice("a new head learns from texts in a loader, and is saved with its labels", async (device) => {
  fx.seed(1);
  const model = await device(await classifier({ labels: ["no", "yes"] }));
  const [seen, y] = [["a a", "t", "a t a", "t t t"], fx.tensor([1, 0, 1, 0])];
  const data = await device(new fx.DataLoader([seen, y], { batchSize: 4 }));
  await fx.train((m, x, y) => fx.logitCrossEntropy(m(x), y), model, data, new fx.AdamW(0.02), { epochs: 30 });
  assert.deepEqual(await valuesOf(model(seen).argmax(-1)), [1, 0, 1, 0]);
  await inFolder({}, async (folder) => {
    await savePretrained(folder, model);
    const again = await loadPretrained("text-classification", folder, { Tokenizer });
    assert.deepEqual(again.labels, ["no", "yes"]);
    assertClose(again(seen), await valuesOf(model(seen)), 1e-4);
  });
});
