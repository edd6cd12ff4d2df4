// Each family of decoders against transformers, by tools/fixtures/pretrained/decoders.py.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { testOnEachDevice } from "../support/devices.ts";
import { expectedOf, fixture, jsonIn, tensorsIn, testAdapter, testFamily, withChanged } from "../support/pretrained.ts";
import { inFolder } from "../support/processes.ts";

const load = (source) => fx.loadPretrained("text-generation", source);
const run = (model, { input }) => model(input).mul(input.mask.unsqueeze(-1));
const loss = (model, { input }) => model.loss(input);

/** Rows of ids as a batch, padded with a token that would change the result if it were seen. */
function batchOf(rows, side) {
  const longest = Math.max(...rows.map(({ length }) => length));
  const pad = (row, value) => {
    const padding = Array(longest - row.length).fill(value);
    return side === "left" ? [...padding, ...row] : [...row, ...padding];
  };
  return { ids: rows.map((row) => pad(row, 9)), mask: rows.map((row) => pad(row.map(() => 1), 0)) };
}

for (const name of ["gpt2", "llama", "llama3", "qwen2", "qwen3"]) {
  const { prompts, greedy, penalised } = jsonIn(fixture(name, "generated.json"));
  const paddings = ["left", "right"].map((side) => batchOf(prompts.slice(0, -1), side));

  testFamily(name, "text-generation", { run, loss });
  testAdapter(name, "text-generation", { run, loss });

  testOnEachDevice(`${name} generates in a padded batch what transformers does for each row alone`, async (device) => {
    const model = await device(await load(fixture(name)));
    assert.deepEqual(await model.generate(batchOf(prompts, "left"), { maxTokens: 16 }), greedy);
    const options = { maxTokens: 16, repetitionPenalty: 3 };
    assert.deepEqual(await model.generate(batchOf(prompts, "right"), options), penalised);
    assert.deepEqual(await model.generate({ ids: [prompts[0]] }, options), [penalised[0]]);
  });

  test(`${name} has one loss, and embeds and classifies by its last token, with either padding`, () => {
    const expected = expectedOf(name);
    const changes = {
      config: { architectures: undefined },
      weights: (weights) => ({ ...weights, "score.weight": expected["score.weight"] }),
      files: {
        "modules.json": [{ type: "Transformer", path: "" }, { type: "Pooling", path: "pooling" }],
        "pooling/config.json": { pooling_mode: "lasttoken" },
      },
    };
    return withChanged(name, changes, async (folder) => {
      const generator = await load(folder);
      const embed = await fx.loadPretrained("feature-extraction", folder);
      const classify = await fx.loadPretrained("text-classification", folder);
      for (const tokens of paddings) {
        assertClose(generator.loss(tokens), expected.losses.slice(0), 1e-5, 1e-5);
        assertClose(embed(tokens), expected.last, 1e-5, 1e-5);
        assertClose(classify(tokens), expected.scores, 1e-5, 1e-5);
      }
    });
  });
}

test("the old form of the rope settings gives the same on a long input, and both forms are saved", async () => {
  for (const name of ["llama", "llama3"]) {
    const { rope_parameters: parameters } = jsonIn(fixture(name, "config.json"));
    const { rope_theta, rope_type, ...scaling } = parameters;
    const kinds = name === "llama" ? [null] : [{ ...scaling, rope_type }, { ...scaling, type: rope_type }];
    for (const rope_scaling of kinds) {
      await withChanged(name, { config: { rope_parameters: undefined, rope_theta, rope_scaling } }, async (folder) => {
        const model = await load(folder);
        assertClose(run(model, expectedOf(name)), expectedOf(name).output, 1e-5, 1e-5);
        await fx.savePretrained(folder, model);
        assert.deepEqual(jsonIn(folder, "config.json").rope_parameters, parameters);
      });
    }
    await inFolder({}, async (folder) => {
      await fx.savePretrained(folder, await fx.loadPretrained("feature-extraction", fixture(name)));
      const saved = jsonIn(folder, "config.json");
      assert.deepEqual([saved.rope_theta, saved.rope_scaling], [rope_theta, kinds[0]]);
    });
  }
});

const WINDOWED = { layer_types: undefined, use_sliding_window: true, sliding_window: 4, max_window_layers: 1 };

for (
  const [name, config, message] of [
    ["llama", { rope_parameters: { rope_type: "yarn", factor: 2 } }, /rope_type = "yarn"/],
    ["llama", { rope_scaling: { type: "linear", factor: 2 } }, /rope_type = "linear"/],
    ["llama", { rope_parameters: { rope_type: "llama3" } }, /no low_freq_factor/],
    ["llama", { rope_parameters: { partial_rotary_factor: 0.5 } }, /partial_rotary_factor/],
    ["llama", { tie_word_embeddings: false }, /lack.*lm_head.weight/],
    ["qwen2", WINDOWED, /use_sliding_window/],
    ["qwen3", { layer_types: ["full_attention", "sliding_attention"] }, /layer_types/],
    ["gpt2", { scale_attn_by_inverse_layer_idx: true }, /scale_attn_by_inverse_layer_idx/],
    ["gpt2", { scale_attn_weights: false }, /scale_attn_weights/],
  ]
) {
  test(`${name} refuses ${JSON.stringify(config)}`, () =>
    withChanged(name, { config }, (folder) => assert.rejects(load(folder), message)));
}

test("a sliding window that no layer uses is no obstacle", async () => {
  for (const change of [{ use_sliding_window: false }, { max_window_layers: 2 }]) {
    const model = await withChanged("qwen2", { config: { ...WINDOWED, ...change } }, load);
    assertClose(run(model, expectedOf("qwen2")), expectedOf("qwen2").output, 1e-5, 1e-5);
  }
});

test("GPT-2's stored masks are passed over", async () => {
  const weights = (stored) => ({ ...stored, "transformer.h.0.attn.bias": fx.ones([1, 1, 48, 48]) });
  const model = await withChanged("gpt2", { weights }, load);
  assertClose(run(model, expectedOf("gpt2")), expectedOf("gpt2").output, 1e-5, 1e-5);
});

function withHead(scale) {
  const weights = (stored) => ({ ...stored, "lm_head.weight": stored["model.embed_tokens.weight"].mul(scale) });
  return withChanged("llama", { weights }, load);
}

async function adaptedIn(layers) {
  const model = fx.lora(await load(fixture("llama")), { layers });
  await fx.train((m) => loss(m, expectedOf("llama")), model, [[]], new fx.Adam(0.1));
  return model;
}

for (
  const [what, make, isTied] of [
    ["is stored twice", () => withHead(1), true],
    ["differs from the embedding", () => withHead(2), false],
    ["is beside adapters", () => adaptedIn(["qProj"]), true],
    ["has an adapter", () => adaptedIn(["head"]), false],
    ["had an adapter", async () => fx.mergeLora(await adaptedIn(["lm_head"])), false],
  ]
) {
  test(`a head that ${what} is saved ${isTied ? "tied" : "untied"}`, () =>
    inFolder({}, async (folder) => {
      const model = await make();
      await fx.savePretrained(folder, model);
      assert.equal(jsonIn(folder, "config.json").tie_word_embeddings, isTied);
      assert.equal("lm_head.weight" in tensorsIn(folder, "model.safetensors"), !isTied);
      assertClose(run(await load(folder), expectedOf("llama")), run(model, expectedOf("llama")), 1e-4, 1e-4);
    }));
}

test("a decoder's new classifier is the only layer that its adapter stores whole", () =>
  inFolder({}, async (folder) => {
    const model = await fx.loadPretrained("text-classification", fixture("qwen2"), { labels: ["no", "yes"] });
    await fx.saveAdapter(folder, fx.lora(model));
    assert.deepEqual(jsonIn(folder, "adapter_config.json").modules_to_save, ["score"]);
  }));
