// Adapters on any model, and PEFT's files, by tools/fixtures/pretrained/adapters.py.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { Chain, Dense, loadAdapter, loadPretrained, lora, mergeLora, saveAdapter, trainables } from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { testOnEachDevice, valuesOf } from "../support/devices.ts";
import { expectedOf, fixture, jsonIn, tensorsIn, testAdapter, withChanged } from "../support/pretrained.ts";
import { inFolder } from "../support/processes.ts";
import { testRefusals } from "../support/refusals.ts";

const CLASSIFY = "text-classification";

for (const name of ["bert", "distilbert", "roberta"]) {
  testAdapter(name, CLASSIFY, {
    run: (model, { input }) => model(input),
    loss: (model, { input, labels }) => fx.logitCrossEntropy(model(input), labels),
  });
}

const pathsOf = (model) => trainables(model, { path: true }).map(([path]) => path.join("."));
const own = () => new Chain({ first: new Dense(3, 4, fx.tanh), norm: new fx.LayerNorm(4), last: new Dense(4, 2) });

testOnEachDevice("only the adapters of a user's model train, and merging keeps what they learnt", async (device) => {
  fx.seed(1);
  const [model, x, y] = await device([own(), fx.randn([8, 3]), fx.randn([8, 2])]);
  const before = await valuesOf(model(x));
  const adapted = lora(model, { rank: 2 });
  assertClose(await valuesOf(adapted(x)), before);
  assert.deepEqual(pathsOf(adapted), ["first.down", "first.up", "last.down", "last.up"].map((end) => `layers.${end}`));

  const history = await fx.train((m) => fx.mse(m(x), y), adapted, [[]], new fx.Adam(0.02), { epochs: 30 });
  assert.ok(history.at(-1).loss < history[0].loss / 2);
  assert.deepEqual(await valuesOf(model(x)), before);
  const merged = mergeLora(adapted);
  assert.deepEqual(pathsOf(merged), pathsOf(model));
  assertClose(await valuesOf(merged(x)), await valuesOf(adapted(x)), 1e-4);

  const resumed = await fx.load(await fx.toSafetensors(adapted), lora(await device(own()), { rank: 2 }));
  assert.deepEqual([await valuesOf(resumed(x)), pathsOf(resumed)], [await valuesOf(adapted(x)), pathsOf(adapted)]);
  await inFolder({}, async (folder) => {
    await saveAdapter(folder, adapted);
    assertClose(await valuesOf((await loadAdapter(model, folder))(x)), await valuesOf(adapted(x)));
  });
});

test("the base's memory is shared", () => {
  const model = new Dense(512, 512);
  model(fx.ones([512]));
  const before = fx.info().liveBytes;
  fx.scope(() => {
    const adapted = lora(model, { rank: 1 });
    fx.trainStep((m) => m(fx.ones([512])).sum(), adapted, [], fx.setup(new fx.Adam(), adapted));
    assert.ok(fx.info().liveBytes - before < 64_000);
  });
});

test("layers are chosen by default, by field, by the checkpoint's name or by a test, and a new head trains", async () => {
  const model = await loadPretrained(CLASSIFY, fixture("bert"), { labels: ["no", "yes"] });
  const adapters = (layers) => pathsOf(lora(model, { layers })).filter((path) => !/down$|blocks\.1/.test(path));
  const head = ["head.output.weight", "head.output.bias"];
  const inBlock = (...names) => [...names.map((name) => `body.blocks.0.${name}.up`), ...head];
  assert.deepEqual(adapters(), inBlock("attention.qProj", "attention.vProj"));
  assert.deepEqual(adapters(["kProj"]), inBlock("attention.kProj"));
  assert.deepEqual(adapters(["intermediate.dense"]), inBlock("feedForward.up"));
  assert.deepEqual(
    adapters(({ weight }, path) => weight.shape[1] === 12 && path.includes(0)),
    inBlock("feedForward.down"),
  );
});

test("an adapter with a new head is saved with it, and savePretrained merges it", () =>
  inFolder({}, async (folder) => {
    const base = () => loadPretrained(CLASSIFY, fixture("distilbert"), { labels: ["no", "yes"] });
    const { input } = expectedOf("distilbert");
    const adapted = lora(await base(), { layers: ["qProj", "hidden"] });
    await fx.train((m) => m(input).square().mean(), adapted, [[]], new fx.Adam(0.05), { epochs: 3 });
    await saveAdapter(`${folder}/adapter`, adapted);
    await fx.savePretrained(`${folder}/whole`, adapted);
    assert.deepEqual(jsonIn(folder, "adapter/adapter_config.json").modules_to_save, ["pre_classifier", "classifier"]);
    assertClose((await loadAdapter(await base(), `${folder}/adapter`))(input), adapted(input));
    assertClose((await loadPretrained(CLASSIFY, `${folder}/whole`))(input), adapted(input));
  }));

test("a change too small for the base's bfloat16 survives merging, and Python is told to keep it", () =>
  withChanged("llama", { config: { dtype: "bfloat16", torch_dtype: "bfloat16" } }, async (folder) => {
    const adapted = lora(await loadPretrained("text-generation", folder), { rank: 1, alpha: 1 });
    for (const x of fx.trainables(adapted)) x.assign(fx.onesLike(x).mul(0.01));
    await fx.savePretrained(`${folder}/whole`, adapted);
    const name = "model.layers.0.self_attn.q_proj.weight";
    const change = tensorsIn(folder, "whole/model.safetensors")[name].sub(tensorsIn(folder, "model.safetensors")[name]);
    assertClose(change, fx.onesLike(change).mul(0.01 * 0.01), 0, 1e-6);
    const { dtype, torch_dtype } = jsonIn(folder, "whole/config.json");
    assert.deepEqual([dtype, torch_dtype], ["float32", "float32"]);
  }));

const bert = await loadPretrained(CLASSIFY, fixture("bert"));
const settings = jsonIn(fixture("adapters/bert/adapter_config.json"));
const stored = tensorsIn(fixture("adapters/bert/adapter_model.safetensors"));

function loadChanged(config, weights = stored, model = bert) {
  return withChanged("bert", { files: { "adapter_config.json": { ...settings, ...config } } }, async (folder) => {
    await fx.save(`${folder}/adapter_model.safetensors`, weights);
    return loadAdapter(model, folder);
  });
}

const without = (pattern) => Object.fromEntries(Object.entries(stored).filter(([name]) => !pattern.test(name)));

testRefusals("adapters", [
  [() => lora(own(), { layers: ["query"] }), /no Dense is called "query"; they are called first, last/],
  [() => lora(own(), { rank: 0 }), /rank must be a whole number/],
  [() => lora(new fx.LayerNorm(2)), /no Dense to adapt/],
  [() => lora(new fx.WeightNorm(new Dense(2, 2))), /no Dense to adapt/],
  [() => lora(new Chain(lora(own()), new Dense(2, 2))), /has adapters already/],
  [() => saveAdapter("folder", own()), /a model from lora/],
  [() => saveAdapter("folder", { model: lora(own()), scale: fx.ones([1]) }), /scale trains, but is in no layer/],
  [() => loadChanged({ use_dora: true }), /adapter_config.json has use_dora = true/],
  [() => loadChanged({ peft_type: "IA3" }), /peft_type = "IA3"/],
  [() => loadChanged({ alpha_pattern: { query: 2 } }), /alpha_pattern/],
  [() => loadChanged({ init_lora_weights: "pissa" }), /init_lora_weights/],
  [
    () => loadChanged({}, without(/1.attention.self.query.lora_B/)),
    /lack "bert.encoder.layer.1.attention.self.query.lora_B/,
  ],
  [() => loadChanged({}, without(/1.attention.self.query/)), /lack "bert.encoder.layer.1.attention.self.query.lora_A/],
  [() => loadChanged({}, { ...stored, "base_model.model.gone.lora_A.weight": fx.ones([2, 8]) }), /no place for.*gone/],
  [() => loadAdapter(own(), fixture("adapters/bert")), /no place for its weights/],
  [() => loadAdapter(bert, fixture("bert")), /has no adapter_config.json/],
  [() => loadPretrained(CLASSIFY, fixture("adapters/bert")), /holds an adapter; load its base/],
]);
