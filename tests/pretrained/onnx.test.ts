// The ONNX file of each family and task, run in ONNX Runtime, against what transformers gave for the same checkpoint.
import assert from "node:assert/strict";
import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { device, testOnGpu } from "../support/gpu.ts";
import { PEERS, testBeside } from "../support/onnx_runtime.ts";
import { expectedOf, fixture, jsonIn, tensorsIn, withChanged } from "../support/pretrained.ts";
import { inFolder, thoroughly } from "../support/processes.ts";
import { testRefusals } from "../support/refusals.ts";

const SAMPLES = ["bert", "llama", "vit"];
const testOf = (family) => thoroughly(testBeside, { unless: SAMPLES.includes(family) });

const GENERATE = "text-generation";
const CLASSIFY = "text-classification";
const EMBED = "feature-extraction";

/** Saves `model`, and gives a function that runs its file. As in transformers.js, a cache that is left out is empty. */
async function exported(model, file = "model.onnx") {
  const ort = createRequire(`${PEERS}/`)("onnxruntime-node");
  const bytes = await inFolder({}, async (folder) => {
    await fx.savePretrained(folder, model, { onnx: true });
    return readFileSync(join(folder, "onnx", file));
  });
  const session = await ort.InferenceSession.create(bytes, { logSeverityLevel: 3, intraOpNumThreads: 1 });
  return async (inputs) => {
    const empty = (axis) => typeof axis === "number" ? axis : axis === "batch_size" ? inputs.input_ids.shape[0] : 0;
    const feeds = session.inputMetadata.map(({ name, type, shape }) => {
      const x = inputs[name] ?? fx.zeros(shape.map(empty));
      return [name, new ort.Tensor(type, type === "int64" ? BigInt64Array.from(x.data(), BigInt) : x.data(), x.shape)];
    });
    const outputs = Object.entries(await session.run(Object.fromEntries(feeds)));
    return Object.fromEntries(outputs.map(([name, { data, dims }]) => [name, fx.tensor(data, { shape: dims })]));
  };
}

const integers = (rows) => fx.tensor(rows, { dtype: "int32" });
const fed = ({ ids, mask, types = fx.zerosLike(ids) }) => ({
  input_ids: ids,
  attention_mask: mask,
  token_type_ids: types,
});
const cacheFrom = (outputs) =>
  Object.fromEntries(Object.entries(outputs).map(([name, x]) => [name.replace("present", "past_key_values"), x]));

/** The scores of `input`, from one call for each of `lengths`. They are 0 at padding, as in the fixtures. */
async function scoresInPieces(run, { ids, mask }, lengths) {
  const pieces = [];
  let [cache, end] = [{}, 0];
  for (const piece of ids.split(lengths, 1)) {
    end += piece.shape[1];
    const { logits, ...present } = await run({ ...cache, ...fed({ ids: piece, mask: mask.slice(null, [0, end]) }) });
    pieces.push(logits);
    cache = cacheFrom(present);
  }
  return fx.concat(pieces, 1).mul(mask.unsqueeze(-1));
}

/** The likeliest `count` tokens after each prompt, in one batch that is padded on the left. */
async function greedily(run, prompts, count) {
  const longest = Math.max(...prompts.map(({ length }) => length));
  const padded = (row, value) => [...Array(longest - row.length).fill(value), ...row];
  let ids = integers(prompts.map((row) => padded(row, 9)));
  let mask = integers(prompts.map((row) => padded(row.map(() => 1), 0)));
  let cache = {};
  const chosen = [];
  while (chosen.length < count) {
    const { logits, ...present } = await run({ ...cache, ...fed({ ids, mask }) });
    ids = logits.slice(null, -1).argmax(1, { keepDims: true });
    mask = fx.concat([mask, fx.onesLike(ids)], 1);
    cache = cacheFrom(present);
    chosen.push(ids);
  }
  return fx.concat(chosen, 1).toArray();
}

for (const name of ["bert", "distilbert", "roberta", "xlm-roberta", "mpnet"]) {
  testOf(name)(`${name} classifies and embeds in ONNX Runtime`, async () => {
    const { input, output, embedding } = expectedOf(name);
    const classify = await exported(await fx.loadPretrained(CLASSIFY, fixture(name)));
    assertClose((await classify(fed(input))).logits, output, 1e-4, 1e-4);

    const embed = await exported(await fx.loadPretrained(EMBED, fixture(name)));
    const { last_hidden_state: vectors, sentence_embedding: pooled } = await embed(fed(input));
    const weights = input.mask.unsqueeze(-1);
    for (const mean of [pooled, vectors.mul(weights).sum(1).div(weights.sum(1))]) {
      assertClose(mean, embedding, 1e-4, 1e-4);
    }
  });
}

for (const name of ["gpt2", "llama", "llama3", "qwen2", "qwen3"]) {
  testOf(name)(`${name} scores and generates in ONNX Runtime, padded and with its cache`, async () => {
    const { input, output } = expectedOf(name);
    const run = await exported(await fx.loadPretrained(GENERATE, fixture(name)));
    const length = input.ids.shape[1];
    for (const lengths of [[length], [1, 1, 3, length - 5]]) {
      assertClose(await scoresInPieces(run, input, lengths), output, 1e-4, 1e-4);
    }
    const { prompts, greedy } = jsonIn(fixture(name, "generated.json"));
    const rows = await greedily(run, prompts, 16);
    assert.deepEqual(rows.map((row, i) => row.slice(0, greedy[i].length)), greedy);
  });
}

for (const name of ["gpt2", "qwen3"]) {
  testOf(name)(`${name} embeds and classifies by its last token in ONNX Runtime`, () => {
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
      const outputsOf = async (task) => (await exported(await fx.loadPretrained(task, folder)))(fed(expected.input));
      assertClose((await outputsOf(EMBED)).sentence_embedding, expected.last, 1e-4, 1e-4);
      assertClose((await outputsOf(CLASSIFY)).logits, expected.scores, 1e-4, 1e-4);
    });
  });
}

for (const name of ["resnet", "resnet-basic", "vit", "vit-pooler", "dinov2", "dinov2-swiglu"]) {
  testOf(name)(`${name} classifies and embeds images in ONNX Runtime`, () => {
    const { input: { pixels }, output, embedding } = expectedOf(name);
    const [height, width] = pixels.shape.slice(2);
    const processor = { image_processor_type: "ViTImageProcessor", size: { height, width } };
    return withChanged(name, { files: { "preprocessor_config.json": processor } }, async (folder) => {
      const outputsOf = async (task) =>
        (await exported(await fx.loadPretrained(task, folder)))({ pixel_values: pixels });
      assertClose((await outputsOf("image-feature-extraction")).pooler_output, embedding, 1e-4, 1e-4);
      if (name !== "vit-pooler") assertClose((await outputsOf("image-classification")).logits, output, 1e-4, 1e-4);
    });
  });
}

const adapted = async (options) =>
  fx.loadAdapter(await fx.loadPretrained(GENERATE, fixture("llama"), options), fixture("adapters/llama"));

testBeside("an adapter reaches the ONNX file", async () => {
  const { output } = tensorsIn(fixture("adapters/llama/expected.safetensors"));
  assertClose(
    await scoresInPieces(await exported(await adapted()), expectedOf("llama").input, [4, 3]),
    output,
    1e-4,
    1e-4,
  );
});

for (const [bits, file] of [[8, "model_quantized.onnx"], [4, "model_q4.onnx"]]) {
  testOf(bits === 4 && "llama")(`weights of ${bits} bits go to ${file}, and keep their adapter`, async () => {
    const [model, { input }] = [await adapted({ bits }), expectedOf("llama")];
    const inFloats = fx.mergeLora(model)(input).mul(input.mask.unsqueeze(-1));
    assertClose(await scoresInPieces(await exported(model, file), input, [4, 3]), inFloats, 1e-3, 1e-3);
  });
}

thoroughly(testOnGpu)("a model on the GPU is exported too", async () => {
  const { input, output } = expectedOf("llama");
  const run = await exported(await device(await fx.loadPretrained(GENERATE, fixture("llama"))));
  assertClose(await scoresInPieces(run, input, [4, 3]), output, 1e-4, 1e-4);
});

testBeside("the file has the weights of the moment of the call", async () => {
  const [model, { input, output }] = [await fx.loadPretrained(CLASSIFY, fixture("bert")), expectedOf("bert")];
  const saving = exported(model);
  for (const weight of fx.trainables(model)) weight.assign(fx.zerosLike(weight));
  assertClose((await (await saving)(fed(input))).logits, output, 1e-4, 1e-4);
});

test("a folder never keeps the ONNX file of earlier weights", () =>
  inFolder({}, async (folder) => {
    const model = await fx.loadPretrained(EMBED, fixture("bert"));
    const held = () => [readdirSync(join(folder, "onnx")), jsonIn(folder, "config.json")["transformers.js_config"]];
    await fx.savePretrained(folder, model, { onnx: true });
    assert.deepEqual(held(), [["model.onnx"], { dtype: "fp32" }]);
    await fx.savePretrained(folder, fx.quantise(model, { bits: 4 }), { onnx: true });
    assert.deepEqual(held(), [["model_q4.onnx"], { dtype: "q4" }]);
    writeFileSync(join(folder, "onnx/notes.txt"), "");
    await fx.savePretrained(folder, model);
    assert.deepEqual(held(), [["notes.txt"], undefined]);
  }));

test("an export that fails leaves the folder as it was", () =>
  inFolder({}, async (folder) => {
    const model = await fx.loadPretrained(CLASSIFY, fixture("bert"));
    const contents = () =>
      readdirSync(folder, { recursive: true }).sort().map((name) => join(folder, name))
        .map((path) => [path, statSync(path).isFile() && readFileSync(path)]);
    await fx.savePretrained(folder, model, { onnx: true });
    const before = contents();
    model.head.output.weight.assign(fx.zerosLike(model.head.output.weight));
    model.head.dropout = (x) => x.div(x.max().item());
    await assert.rejects(fx.savePretrained(folder, model, { onnx: true }), /read/);
    assert.deepEqual(contents(), before);
  }));

test("the tokeniser's files say all that transformers.js needs", () =>
  withChanged("bert", { files: { "tokenizer_config.json": { do_lower_case: true } } }, async (folder) => {
    const model = await fx.loadPretrained(CLASSIFY, folder);
    model.maxLength = 12;
    await fx.savePretrained(folder, model, { onnx: true });
    const expected = {
      do_lower_case: true,
      tokenizer_class: "BertTokenizer",
      pad_token: "[PAD]",
      model_max_length: 12,
    };
    assert.deepEqual(jsonIn(folder, "tokenizer_config.json"), expected);
    assert.equal(jsonIn(folder, "tokenizer.json").model.type, "WordPiece");
  }));

test("the image processor's file leaves no default to transformers.js", () =>
  withChanged("resnet", { files: { "preprocessor_config.json": { size: 32 } } }, async (folder) => {
    await fx.savePretrained(folder, await fx.loadPretrained("image-classification", folder), { onnx: true });
    const { image_processor_type: type, size, do_normalize: normalises } = jsonIn(folder, "preprocessor_config.json");
    assert.deepEqual([type, size, normalises], ["ConvNextImageProcessor", { shortest_edge: 32 }, true]);
  }));

const model = await fx.loadPretrained(EMBED, fixture("bert"));

testRefusals("savePretrained", [
  [() => fx.savePretrained("folder", model, { onxx: true }), /onxx/],
  [() => fx.savePretrained("folder", model, { onnx: "q4" }), /onnx must be/],
]);
