// A character-level transformer: it trains on any text file, and then writes more of the same.
// Arguments: the file, which defaults to this one, and the number of steps.
import { readFileSync } from "node:fs";
import process from "node:process";
import * as fx from "../mod.ts";

const CONTEXT = 32;
const WIDTH = 64;
const BATCH = 16;
const [file = new URL(import.meta.url), steps = "1000"] = process.argv.slice(2);
const text = [...readFileSync(file, "utf8")];
const alphabet = [...new Set(text)];
if (text.length <= CONTEXT) throw new Error(`The text needs more than ${CONTEXT} characters`);
const codes = new Map(alphabet.map((character, i) => [character, i]));
const tokens = fx.tensor(Int32Array.from(text, (character) => codes.get(character)!));

class Block extends fx.Layer {
  norm = new fx.LayerNorm(WIDTH);
  attention = new fx.MultiHeadAttention(WIDTH, { nHeads: 4 });
  feedForward = new fx.Chain(
    new fx.LayerNorm(WIDTH),
    new fx.Dense(WIDTH, 4 * WIDTH, fx.relu),
    new fx.Dense(4 * WIDTH, WIDTH),
  );

  forward(x: fx.Tensor): fx.Tensor {
    const [mixed] = this.attention(this.norm(x), { causal: true });
    const y = x.add(mixed);
    return y.add(this.feedForward(y));
  }
}

class Transformer extends fx.Layer {
  characters = new fx.Embedding(alphabet.length, WIDTH);
  positions = new fx.Embedding(CONTEXT, WIDTH);
  body = new fx.Chain(new Block(), new Block(), new fx.LayerNorm(WIDTH), new fx.Dense(WIDTH, alphabet.length));

  /** `[N, T]` tokens to `[N, T, alphabet]` scores for the token after each. */
  forward(x: fx.Tensor): fx.Tensor {
    return this.body(this.characters(x).add(this.positions(fx.arange(x.shape[1]))));
  }
}

function* batches() {
  const offsets = fx.arange(CONTEXT + 1).cast("int32");
  for (let step = 0; step < Number(steps); step++) {
    const starts = fx.rand([BATCH, 1], { dtype: "float64" }).mul(text.length - CONTEXT).cast("int32");
    const windows = tokens.take(starts.add(offsets));
    yield [windows.slice(null, [0, -1]), windows.slice(null, [1, null])] as const;
  }
}

fx.seed(1);
const model = new Transformer();
const [{ loss }] = await fx.train((m, x, y) => fx.logitCrossEntropy(m(x), y), model, batches(), new fx.AdamW(3e-3));
console.log(`Mean loss: ${loss.toFixed(2)}, where guessing gives ${Math.log(alphabet.length).toFixed(2)}\n`);

const written = [...tokens.slice([0, 8]).data()];
while (written.length < 300) {
  // The largest of the scores plus Gumbel noise is a draw from their softmax. A factor below 1 makes it more careful.
  const scores = model(fx.tensor([written.slice(-CONTEXT)])).slice(0, -1);
  written.push(scores.sub(fx.randLike(scores).log().neg().log().mul(0.7)).argmax(-1).item());
}
console.log(written.map((code) => alphabet[code]).join(""));
