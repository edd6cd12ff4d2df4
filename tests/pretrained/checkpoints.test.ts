// Checkpoints as people publish them, and those that must be refused.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { Tokenizer } from "@huggingface/tokenizers";
import * as fx from "../../mod.ts";
import { loadPretrained, savePretrained } from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { expectedOf, fixture, tensorsIn, withChanged } from "../support/pretrained.ts";
import { inFolder } from "../support/processes.ts";
import { testRefusals } from "../support/refusals.ts";

const CLASSIFY = "text-classification";
const EMBED = "feature-extraction";
const { input, embedding } = expectedOf("bert");

const changed = (changes, task = CLASSIFY, options = {}) =>
  withChanged("bert", changes, (folder) => loadPretrained(task, folder, options));
const renamed = (rename) => (tensors) =>
  Object.fromEntries(Object.entries(tensors).map(([name, x]) => [rename(name), x]).filter(([name]) => name));
const without = (pattern) => renamed((name) => !pattern.test(name) && name);
const adding = (extra) => (tensors) => ({ ...tensors, ...extra });

test("a checkpoint loads without its prefix, with old names, and beside buffers and other heads", async () => {
  for (
    const weights of [
      renamed((name) => name.replace("bert.", "")),
      renamed((name) =>
        name.replace("LayerNorm.weight", "LayerNorm.gamma").replace("LayerNorm.bias", "LayerNorm.beta")
      ),
      adding({ "bert.embeddings.position_ids": fx.arange(80), "cls.predictions.bias": fx.zeros([40]) }),
      without(/pooler|classifier/),
    ]
  ) assertClose((await changed({ weights }, EMBED))(input), embedding);
});

test("a new head keeps the checkpoint's pooler, and makes one if there is none", async () => {
  const stored = tensorsIn(fixture("bert/model.safetensors"));
  const { head } = await changed({}, CLASSIFY, { labels: ["a", "b", "c"] });
  assert.deepEqual(head.hidden.weight, stored["bert.pooler.dense.weight"]);
  assert.ok(head.output.weight.abs().max().item() < 0.1 && stored["classifier.weight"].abs().max().item() > 0.1);
  const bare = await changed({ weights: without(/pooler|classifier/) }, CLASSIFY, { labels: ["a", "b"] });
  assert.ok(bare.head.hidden.weight.std().item() > 0.01);
});

test("a model without a head is saved without the prefix, and with the pooler that it did not use", () =>
  inFolder({}, async (folder) => {
    await savePretrained(folder, await loadPretrained(EMBED, fixture("bert")));
    const expected = renamed((name) => name.startsWith("bert.") && name.slice(5))(
      tensorsIn(fixture("bert/model.safetensors")),
    );
    assert.deepEqual(tensorsIn(folder, "model.safetensors"), expected);
  }));

const model = await loadPretrained(CLASSIFY, fixture("bert"));
const sentences = (files) => withChanged("sentences", { files }, (folder) => loadPretrained(EMBED, folder));
const wrapped = fx.mapLayers((layer) => layer instanceof fx.Dense ? new fx.Chain(layer) : layer, model);

testRefusals("pretrained models", [
  [() => loadPretrained(fixture("bert")), /the task, which comes first, must be one of "feature-extraction"/],
  [() => loadPretrained(EMBED, fixture("bert"), { labels: ["a"] }), /unknown option "labels"/],
  [() => changed({}, CLASSIFY, { labels: ["a", "a"] }), /labels must be a list of different strings/],
  [
    () => changed({ config: { model_type: "t5" } }),
    /^loadPretrained: .*: its model_type is "t5", and Fluxion has bert/,
  ],
  [() => changed({ config: { model_type: "constructor" } }), /model_type is "constructor"/],
  [() => changed({ config: { position_embedding_type: "relative_key" } }), /position_embedding_type = "relative_key"/],
  [() => changed({ config: { is_decoder: true } }), /is_decoder = true/],
  [() => changed({ config: { hidden_act: "quick_gelu" } }), /hidden_act = "quick_gelu", but Fluxion needs "gelu" or/],
  [() => changed({ config: { hidden_size: "8" } }), /hidden_size = "8"/],
  [() => changed({ config: { pruned_heads: { 0: [1] } } }), /pruned_heads/],
  [() => changed({ config: { quantization_config: { bits: 4 } } }), /quantization_config/],
  [() => changed({ config: { auto_map: { AutoModel: "own.Model" } } }), /runs no code/],
  [() => changed({ config: { architectures: ["BertForMaskedLM"] } }), /BertForMaskedLM.*give \{ labels \}/],
  [() => changed({ config: { num_hidden_layers: 1 } }), /no place for the weights "bert.encoder.layer.1./],
  [
    () => changed({ config: { intermediate_size: 9 } }),
    /intermediate.dense.bias" is \[12\], but its settings make it \[9\]/,
  ],
  [() => changed({ weights: without(/1.output.dense.bias/) }), /lack "bert.encoder.layer.1.output.dense.bias"$/],
  [() => changed({ weights: without(/classifier/) }), /lack "classifier.weight".*give \{ labels \}/],
  [() => changed({ weights: adding({ extra: fx.ones([2]) }) }), /no place for the weights "extra"/],
  [() => changed({ files: { "config.json": [] } }), /config.json does not hold an object/],
  [() => loadPretrained(CLASSIFY, fixture("mpnet"), { Tokenizer }), /neither tokenizer.json nor vocab.txt/],
  [() => sentences({ "1_Pooling/config.json": { pooling_mode: "median" } }), /pools by "median"/],
  [() => sentences({ "modules.json": [{ type: "a.StaticEmbedding", path: "" }] }), /modules are StaticEmbedding/],
  [() => model(["a text"]), /texts need a tokeniser: import \{ Tokenizer \}/],
  [() => model([]), /expected texts, pairs of texts or \{ ids, mask \}/],
  [() => model([null]), /got null/],
  [() => model({ ids: [1, 2] }), /ids must be \[N, T\]/],
  [() => model({ ids: [[1, 2]], mask: [[1]] }), /must be \[1, 2\] as ids is/],
  [() => model({ ids: [[1]], attention_mask: [[1]] }), /unknown option "attention_mask"/],
  [() => model({ ids: fx.ones([1, 81]) }), /at most 80 tokens, got 81/],
  [() => savePretrained(model, "folder"), /a folder and then a model from loadPretrained/],
  [() => savePretrained("folder", wrapped), /no place for body.blocks.0.attention.qProj.layers.0.weight/],
]);

test("a setting that Python wrote as a float is saved as one, as transformers refuses 1 for 1.0", () =>
  inFolder({}, async (folder) => {
    await savePretrained(folder, await loadPretrained("image-classification", fixture("dinov2")));
    assert.match(readFileSync(`${folder}/config.json`, "utf8"), /"layerscale_value": 1\.0,[^]*"mlp_ratio": 2,/);
  }));
