// A small Llama that works on characters: it trains on any text file, and then writes more of the same.
// Arguments: the file, which defaults to this one, and the number of steps.
import { readFileSync } from "node:fs";
import process from "node:process";
import * as fx from "../mod.ts";

const CONTEXT = 64;
const WIDTH = 64;
const BATCH = 8;
const EPOCHS = 5;

const [file = new URL(import.meta.url), steps = "1000"] = process.argv.slice(2);
const text = [...readFileSync(file, "utf8")];
const alphabet = [...new Set(text)];
if (text.length < 10 * CONTEXT + 20) throw new Error(`The text needs at least ${10 * CONTEXT + 20} characters`);
const codes = new Map(alphabet.map((character, i) => [character, i]));
const tokens = fx.tensor(Int32Array.from(text, (character) => codes.get(character)!));

class Block extends fx.Layer {
  norms = [new fx.RMSNorm(WIDTH), new fx.RMSNorm(WIDTH)];
  attention = new fx.MultiHeadAttention(WIDTH, { nHeads: 4, nKvHeads: 2, rotary: true });
  gate = new fx.Dense(WIDTH, 2 * WIDTH, fx.swish, { bias: false });
  up = new fx.Dense(WIDTH, 2 * WIDTH, { bias: false });
  down = new fx.Dense(2 * WIDTH, WIDTH, { bias: false });

  forward(x: fx.Tensor, cache?: fx.KvCache): fx.Tensor {
    const [mixed] = this.attention(this.norms[0](x), { causal: true, cache });
    const y = x.add(mixed);
    const normed = this.norms[1](y);
    return y.add(this.down(this.gate(normed).mul(this.up(normed))));
  }
}

class Llama extends fx.Layer {
  characters = new fx.Embedding(alphabet.length, WIDTH);
  blocks = [new Block(), new Block()];
  head = new fx.Chain(new fx.RMSNorm(WIDTH), new fx.Dense(WIDTH, alphabet.length));

  /** `[N, T]` tokens to `[N, T, alphabet]` scores for the token after each. */
  forward(x: fx.Tensor, caches: fx.KvCache[] = []): fx.Tensor {
    return this.head(this.blocks.reduce((h, block, i) => block(h, caches[i]), this.characters(x)));
  }
}

/** Random windows of `part`, each with the same one character on. */
function batchOf(part: fx.Tensor) {
  const windows = part.take(fx.randInt(0, part.size - CONTEXT, [BATCH, 1]).add(fx.arange(CONTEXT + 1).cast("int32")));
  return [windows.slice(null, [0, -1]), windows.slice(null, [1, null])] as const;
}

fx.seed(1);
const [seen, heldOut] = fx.splitObs(tokens, { at: 0.9 });
const data = {
  *[Symbol.iterator]() {
    for (let step = 0; step < Number(steps) / EPOCHS; step++) yield batchOf(seen);
  },
};
const model = new Llama();
await fx.train((m, x, y) => fx.logitCrossEntropy(m(x), y), model, data, new fx.AdamW(), {
  epochs: EPOCHS,
  schedule: fx.warmup(20, fx.cosineDecay({ l0: 3e-3, l1: 3e-4, steps: Number(steps) })),
  scheduleBy: "step",
  validation: Array.from({ length: 4 }, () => batchOf(heldOut)),
  keepBest: true,
  onEpoch: ({ loss, validation }) =>
    console.log(`Loss ${loss.toFixed(2)}, and on held-out text ${validation.loss.toFixed(2)}`),
});

const written = [...tokens.slice([0, 8]).data()];
while (written.length < 300) {
  // The model knows no longer context, so when the caches are full it starts again from their second half.
  const caches = model.blocks.map(() => new fx.KvCache());
  let fresh = written.slice(-CONTEXT / 2);
  while (caches[0].length < CONTEXT) {
    const scores = model(fx.tensor([fresh]), caches).slice(0, -1);
    fresh = [fx.categorical(scores, { temperature: 0.7, topK: 5 }).item()];
    written.push(...fresh);
  }
}
console.log(`\n${written.map((code) => alphabet[code]).join("")}`);
