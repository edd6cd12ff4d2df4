// Writes checkpoints of random weights, as transformers lays them out, so that every library loads the same model.
import { Buffer } from "node:buffer";
import { appendFileSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

export interface Shape {
  words: number;
  width: number;
  hidden: number;
  blocks: number;
  heads: number;
  kvHeads?: number;
}

type Weight = [name: string, shape: number[]];

const SPREAD = 0.02;
const SHARD_BYTES = 2 ** 29;
const BFLOAT16_ONE = 0x3f80;

const countOf = (shape: number[]) => shape.reduce((a, b) => a * b);
const writeJson = (folder: string, name: string, value: object) =>
  writeFileSync(join(folder, name), JSON.stringify(value));

export async function withTemporaryFolder<T>(use: (folder: string) => T | Promise<T>): Promise<T> {
  const folder = mkdtempSync(join(tmpdir(), "fluxion-"));
  try {
    return await use(folder);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

/** Gives normal values as bfloat16. They are drawn from a table, as there may be billions. */
function normalSource(): (count: number) => Uint16Array {
  const normal = () => SPREAD * Math.sqrt(-2 * Math.log(1 - Math.random())) * Math.cos(2 * Math.PI * Math.random());
  const table = new Uint32Array(Float32Array.from({ length: 2 ** 16 }, normal).buffer).map((bits) => bits >>> 16);
  let seed = 1;
  return (count) => {
    const values = new Uint16Array(count);
    let state = seed;
    for (let i = 0; i < count; i++) {
      state = Math.imul(state, 1664525) + 1013904223 | 0;
      values[i] = table[state >>> 16];
    }
    seed = state;
    return values;
  };
}

function writeShard(path: string, weights: Weight[], draw: (count: number) => Uint16Array): void {
  let end = 0;
  const entries = weights.map(([name, shape]) => {
    const start = end;
    end += 2 * countOf(shape);
    return [name, { dtype: "BF16", shape, data_offsets: [start, end] }];
  });
  const json = JSON.stringify({ __metadata__: { format: "pt" }, ...Object.fromEntries(entries) });
  const header = json.padEnd(8 * Math.ceil(json.length / 8));
  const length = new Uint8Array(BigUint64Array.of(BigInt(header.length)).buffer);
  writeFileSync(path, Buffer.concat([length, Buffer.from(header)]));
  for (const [name, shape] of weights) {
    const values = /norm\.weight$/i.test(name) ? new Uint16Array(shape[0]).fill(BFLOAT16_ONE) : draw(countOf(shape));
    appendFileSync(path, new Uint8Array(values.buffer));
  }
}

/** Gives the count of values. */
function writeWeights(folder: string, weights: Weight[]): number {
  let count = 0;
  const shards = Map.groupBy(weights, ([, shape]) => {
    count += countOf(shape);
    return `model-${Math.floor(2 * count / SHARD_BYTES)}.safetensors`;
  });
  const draw = normalSource();
  for (const [file, part] of shards) writeShard(join(folder, file), part, draw);
  const places = [...shards].flatMap(([file, part]) => part.map(([name]) => [name, file]));
  const index = { metadata: { total_size: 2 * count }, weight_map: Object.fromEntries(places) };
  writeJson(folder, "model.safetensors.index.json", index);
  return count;
}

const inEachBlock = (prefix: string, blocks: number, weights: Weight[]) =>
  Array.from({ length: blocks }, (_, i) => weights.map(([name, shape]): Weight => [`${prefix}.${i}.${name}`, shape]))
    .flat();

const settingsOf = ({ words, width, hidden, blocks, heads }: Shape) => ({
  vocab_size: words,
  hidden_size: width,
  intermediate_size: hidden,
  num_hidden_layers: blocks,
  num_attention_heads: heads,
});

/** The token `id` is the word `w<id>`, so that a stream gives one piece of text for each. */
function writeTokeniser(folder: string, words: number): void {
  const vocab = Object.fromEntries(Array.from({ length: words }, (_, id) => [`w${id}`, id]));
  writeJson(folder, "tokenizer_config.json", {});
  writeJson(folder, "tokenizer.json", {
    added_tokens: [],
    normalizer: null,
    pre_tokenizer: { type: "WhitespaceSplit" },
    model: { type: "WordPiece", vocab, unk_token: "w0", continuing_subword_prefix: "##" },
    post_processor: null,
    decoder: { type: "WordPiece", prefix: "##", cleanup: false },
  });
}

/** A Llama with SmolLM2's settings, which never ends its text. Gives its count of weights. */
export function writeLlama(folder: string, shape: Shape): number {
  const { words, width, hidden, blocks, heads, kvHeads = heads } = shape;
  const kvWidth = width / heads * kvHeads;
  writeJson(folder, "config.json", {
    ...settingsOf(shape),
    model_type: "llama",
    architectures: ["LlamaForCausalLM"],
    num_key_value_heads: kvHeads,
    max_position_embeddings: 8192,
    rms_norm_eps: 1e-5,
    rope_theta: 100000,
    pad_token_id: 2,
    tie_word_embeddings: true,
  });
  writeJson(folder, "generation_config.json", {});
  writeTokeniser(folder, words);
  return writeWeights(folder, [
    ["model.embed_tokens.weight", [words, width]],
    ...inEachBlock("model.layers", blocks, [
      ["input_layernorm.weight", [width]],
      ["self_attn.q_proj.weight", [width, width]],
      ["self_attn.k_proj.weight", [kvWidth, width]],
      ["self_attn.v_proj.weight", [kvWidth, width]],
      ["self_attn.o_proj.weight", [width, width]],
      ["post_attention_layernorm.weight", [width]],
      ["mlp.gate_proj.weight", [hidden, width]],
      ["mlp.up_proj.weight", [hidden, width]],
      ["mlp.down_proj.weight", [width, hidden]],
    ]),
    ["model.norm.weight", [width]],
  ]);
}

/** A BERT with MiniLM's settings. */
export function writeBert(folder: string, shape: Shape): void {
  const { words, width, hidden, blocks } = shape;
  const withBias = (name: string, size: number[]): Weight[] => [[`${name}.weight`, size], [`${name}.bias`, [size[0]]]];
  writeJson(folder, "config.json", { ...settingsOf(shape), model_type: "bert", architectures: ["BertModel"] });
  writeWeights(folder, [
    ["embeddings.word_embeddings.weight", [words, width]],
    ["embeddings.position_embeddings.weight", [512, width]],
    ["embeddings.token_type_embeddings.weight", [2, width]],
    ...withBias("embeddings.LayerNorm", [width]),
    ...inEachBlock("encoder.layer", blocks, [
      ...["query", "key", "value"].flatMap((part) => withBias(`attention.self.${part}`, [width, width])),
      ...withBias("attention.output.dense", [width, width]),
      ...withBias("attention.output.LayerNorm", [width]),
      ...withBias("intermediate.dense", [hidden, width]),
      ...withBias("output.dense", [width, hidden]),
      ...withBias("output.LayerNorm", [width]),
    ]),
  ]);
}
