// Generating with the tiny Llama. Where the text matters, its head is replaced by one that says what a test wants.
import assert from "node:assert/strict";
import { test } from "node:test";
import { Template } from "@huggingface/jinja";
import { Tokenizer } from "@huggingface/tokenizers";
import * as fx from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { fixture, jsonIn, withChanged } from "../support/pretrained.ts";

const load = (source = fixture("llama")) => fx.loadPretrained("text-generation", source, { Tokenizer, Template });
const withDefaults = (settings) =>
  withChanged("llama", { files: { "generation_config.json": { eos_token_id: 2, ...settings } } }, load);
const VOCABULARY = jsonIn(fixture("llama", "tokenizer.json")).model.vocab;
const SIZE = Object.keys(VOCABULARY).length;
const { prompts, greedy, penalised } = jsonIn(fixture("llama", "generated.json"));
const first = { ids: [prompts[0]] };

/** The model, made to say these tokens in turn. */
async function saying(tokens, loading = load()) {
  const model = await loading;
  const ids = tokens.map((token) => VOCABULARY[token]);
  model.head = () => fx.tensor([Array(SIZE).fill(0).with(ids.shift(), 1)]);
  return model;
}

const SMILE = ["<0xF0>", "<0x9F>", "<0x99>", "<0x82>"];

for (
  const [what, tokens, options, pieces] of [
    ["keeps the space before its first word", ["▁a", "n", "▁t", "</s>"], {}, [" a", "n", " t"]],
    ["keeps a space after a special token", ["a", "<turn>", "▁t", "</s>"], {}, ["a", " t"]],
    ["has whole characters", ["<0xC3>", "<0xA9>", ...SMILE, ".", "</s>"], {}, ["é", "🙂", "."]],
    ["leaves out a character that is cut short", ["a", ...SMILE], { maxTokens: 3 }, ["a"]],
    ["has no part of a stop string", [..."cater"], { stop: "ate" }, ["c"]],
    ["ends at a stop string inside a token", ["c", "▁t", "o"], { stop: ["t"] }, ["c", " "]],
    ["ends before the earliest stop string", [..."cate"], { stop: ["t", "at"] }, ["c"]],
    ["releases what only began as a stop string", [..."aaoaaat"], { stop: "aat" }, ["aao", "a"]],
    ["releases the start of a stop string at its end", ["c", "a", "</s>"], { stop: "at" }, ["c", "a"]],
    ["ends at a stop string of several bytes", ["a", ...SMILE, "a"], { stop: "🙂" }, ["a"]],
    ["ends at a stop string that is a special token", ["a", "<turn>", "t", "</s>"], { stop: "<turn>" }, ["a"]],
    ["is empty with no tokens allowed", ["a"], { maxTokens: 0 }, []],
  ]
) {
  test(`the text ${what}`, async () => {
    assert.deepEqual(await Array.fromAsync((await saying(tokens)).stream("no", options)), pieces);
    assert.equal(await (await saying(tokens)).generate("no", options), pieces.join(""));
  });
}

test("any of a list of end tokens ends the text, and is no part of it", async () => {
  const model = await saying([..."cat.a"], withDefaults({ eos_token_id: [2, VOCABULARY["."]] }));
  assert.equal(await model.generate("no"), "cat");
});

test("the shorter texts and chats of a batch generate what they do alone", async () => {
  const model = await load();
  const batch = ["a cat sat on the roses.", "", [{ role: "user", content: "hi" }], "no"];
  const options = { maxTokens: 12, repetitionPenalty: 1.5, stop: "ut" };
  const alone = [];
  for (const prompt of batch) alone.push(await model.generate(prompt, options));
  assert.equal(new Set(alone).size, batch.length);
  assert.deepEqual(await model.generate(batch, options), alone);
});

test("the defaults are the repository's, and options overrule them", async () => {
  const model = await withDefaults({ max_new_tokens: 5, repetition_penalty: 3, temperature: 9 });
  assert.deepEqual(await model.generate(first), [penalised[0].slice(0, 5)]);
  assert.deepEqual(await model.generate(first, { maxTokens: 16, repetitionPenalty: 1 }), [greedy[0]]);
  const total = await withDefaults({ max_length: prompts[0].length + 3, do_sample: true, temperature: 9 });
  assert.deepEqual(await total.generate(first, { temperature: 0 }), [greedy[0].slice(0, 3)]);
  await assert.rejects(total.generate({ ids: [Array(20).fill(5)] }), /no room in the max_length/);
  assert.equal(await (await saying([..."cat"], withDefaults({ stop_strings: ["t"] }))).generate("no"), "ca");
});

test("draws are penalised, then tempered, then cut by topK and then by topP", async () => {
  const settings = { do_sample: true, repetition_penalty: 2, temperature: 2, top_k: 4, top_p: 0.7 };
  const rows = 2000;
  const sharesOf = async (model, options) => {
    const scores = Array(SIZE).fill(-9).with(5, 8).with(6, 5).with(7, 3).with(8, 2).with(9, 1.9);
    model.head = () => fx.tensor(scores).broadcastTo([rows, SIZE]);
    const drawn = await model.generate({ ids: Array(rows).fill([5]) }, {
      maxTokens: 1,
      rng: new fx.Rng(1),
      ...options,
    });
    return [5, 6, 7, 8, 9].map((id) => drawn.filter(([own]) => own === id).length / rows);
  };
  // The four best are e², e²˙⁵, e¹˙⁵ and e¹, of which the first two have 73%.
  const wanted = [1 / (1 + Math.exp(0.5)), 1 / (1 + Math.exp(-0.5)), 0, 0, 0];
  assertClose(await sharesOf(await withDefaults(settings)), wanted, 0, 0.03);
  assertClose(
    await sharesOf(await load(), { repetitionPenalty: 2, temperature: 2, topK: 4, topP: 0.7 }),
    wanted,
    0,
    0.03,
  );
});

test("a setting that would change the text and is not implemented is refused", async () => {
  for (const settings of [{ num_beams: 4 }, { no_repeat_ngram_size: 2 }, { suppress_tokens: [5] }, { min_length: 9 }]) {
    const name = Object.keys(settings)[0];
    await assert.rejects(
      (await withDefaults(settings)).generate("no"),
      new RegExp(`generation_config.json has ${name}`),
    );
  }
  const model = await withDefaults({ do_sample: true, min_p: 0.1, num_beams: 1 });
  await assert.rejects(model.generate("no"), /min_p/);
  assert.deepEqual(await model.generate(first, { temperature: 0, maxTokens: 16 }), [greedy[0]]);
});

test("each row ends at the model's length, and a longer prompt is an error", async () => {
  const model = await fx.loadPretrained("text-generation", fixture("gpt2"));
  const [long, short] = [Array(46).fill(7), Array(30).fill(7)];
  const batch = { ids: [long, long], mask: [long, [...short, ...Array(16).fill(0)]] };
  assert.deepEqual((await model.generate(batch, { maxTokens: 99 })).map(({ length }) => length), [2, 18]);
  await assert.rejects(model.generate({ ids: [Array(49).fill(7)] }), /at most 48 tokens, got 49/);
  assert.throws(() => model({ ids: [Array(49).fill(7)] }), /at most 48 tokens, got 49/);
});

test("generation is in test mode, and leaves the modes as they were", async () => {
  const model = fx.trainMode(fx.lora(await fx.loadPretrained("text-generation", fixture("gpt2"))));
  const expected = jsonIn(fixture("gpt2", "generated.json"));
  assert.deepEqual(await model.generate({ ids: [expected.prompts[0]] }, { maxTokens: 16 }), [expected.greedy[0]]);
  assert.equal(model.body.dropout.active, true);
});

test("an adapted model, with recomputed blocks too, generates what its merged form does", async () => {
  const model = await fx.loadAdapter(await load(), fixture("adapters", "llama"));
  const recomputed = fx.mapLayers((layer, path) => path.at(-2) === "blocks" ? fx.recompute(layer) : layer, model);
  const merged = await fx.mergeLora(model).generate(first, { maxTokens: 16 });
  assert.notDeepEqual(merged, [greedy[0]]);
  for (const form of [model, recomputed]) assert.deepEqual(await form.generate(first, { maxTokens: 16 }), merged);
});

test("a user's layer in the model keeps what it writes to its fields from token to token", async () => {
  class Tally extends fx.Layer {
    total = null;
    forward(x) {
      this.total = fx.onesLike(x).sum().add(this.total ?? 0);
      return x;
    }
  }
  const model = await load();
  const tally = new Tally();
  model.body.blocks[0].dropout = tally;
  assert.deepEqual(await model.generate(first, { maxTokens: 16 }), [greedy[0]]);
  const [width] = model.body.norm.size;
  assert.equal(tally.total.item(), 2 * width * (prompts[0].length + greedy[0].length - 1));
});

test("generations at once do not disturb each other, nor do other draws", async () => {
  const model = await load();
  const draw = (maxTokens) => model.generate("no", { temperature: 2, maxTokens });
  fx.seed(1);
  const alone = await draw(16);
  fx.seed(1);
  const others = prompts.map((ids) => model.generate({ ids: [ids] }, { maxTokens: 16 }));
  const [drawn, another, ...rest] = await Promise.all([draw(16), draw(16), ...others]);
  assert.deepEqual([drawn, rest.flat()], [alone, greedy]);
  assert.notEqual(another, alone);
});

test("a long prompt is read in parts, with turns between, and only the last position is scored", async () => {
  const model = await load();
  const { head } = model;
  const scored = [];
  model.head = (x) => (scored.push(x.shape), head(x));
  const batch = { ids: Array(8).fill(Array(150).fill(7)) };
  const controller = new AbortController();
  setTimeout(() => controller.abort(new Error("enough")));
  await assert.rejects(model.generate(batch, { signal: controller.signal }), /enough/);
  assert.deepEqual(scored, []);
  await model.generate(batch, { maxTokens: 2 });
  assert.deepEqual(scored, [[8, 8], [8, 8]]);
});

test("only the cache grows, and it is freed however a stream ends", async () => {
  const model = await withDefaults({ eos_token_id: null });
  await model.generate("no", { maxTokens: 2 });
  const before = fx.info().liveBytes;
  const held = () => fx.info().liveBytes - before;
  // Two blocks hold keys and values of 8 floats for each position, with room to double.
  const cacheBytes = 2 * 2 * 8 * 4 * model.maxLength * 2;
  for await (const _ of model.stream("no", { repetitionPenalty: 2 })) assert.ok(held() > 0 && held() <= cacheBytes);
  assert.equal(held(), 0);
  for await (const _ of model.stream("no")) break;
  assert.equal(held(), 0);
  const controller = new AbortController();
  await assert.rejects(
    Array.fromAsync(model.stream("no", { signal: controller.signal }), () => controller.abort()),
    /abort/i,
  );
  assert.equal(held(), 0);
});

for (
  const [input, options, message] of [
    ["no", { maxNewTokens: 3 }, /maxNewTokens/],
    ["no", { maxTokens: -1 }, /maxTokens must be a whole number/],
    ["no", { temperature: -1 }, /temperature must be/],
    ["no", { topK: 0 }, /topK must be/],
    ["no", { topP: 2 }, /topP must be/],
    ["no", { repetitionPenalty: 0 }, /repetitionPenalty must be a number above 0/],
    ["no", { stop: [""] }, /stop must be/],
    ["no", { stop: "\n<turn>" }, /never matches.*give "<turn>" alone/],
    ["no", { rng: 1 }, /rng must be/],
    ["no", { signal: new AbortController() }, /signal must be/],
    [[], {}, /expected a text, or a chat/],
    [{ role: "user", content: "hi" }, {}, /expected a text, or a chat/],
    [[{ role: "user", text: "hi" }], {}, /needs a string as its content/],
    [{ ids: [[5], [5]], mask: [[1], [0]] }, {}, /at least one token/],
    [{ ids: [[5, 99]] }, {}, /99/],
    [{ ids: fx.tensor([[5.5]]) }, {}, /5.5/],
  ]
) {
  test(`generate refuses bad input with ${message}, given ${JSON.stringify(input)}`, async () => {
    await assert.rejects((await load()).generate(input, options), { name: "InputError", message });
  });
}

test("stream takes one prompt", async () => {
  const model = await load();
  assert.throws(() => model.stream(["no", "one"]), /stream: expected one text or chat/);
});
