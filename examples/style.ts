// Teaches a small language model the style of a text file, by LoRA. Arguments: the file, whose paragraphs are the examples,
// a prompt to continue, and the folder for the adapter. --model names another model, and --steps says how long to train.
import { Tokenizer } from "@huggingface/tokenizers";
import { readFileSync } from "node:fs";
import { parseArgs } from "node:util";
import * as fx from "../mod.ts";

const { values: flags, positionals } = parseArgs({
  options: { model: { type: "string", default: "distilbert/distilgpt2" }, steps: { type: "string", default: "60" } },
  allowPositionals: true,
});
const [file, prompt = "The", folder = "adapter"] = positionals;
if (!file) throw new Error("Give a text file to learn from");
fx.seed(1);

const MAX_CHARACTERS = 300;
// Files of fortunes part their entries with a line of "%".
const paragraphs = readFileSync(file, "utf8").split(/\r?\n%?\r?\n/).map((text) => text.trim().slice(0, MAX_CHARACTERS));
const shuffled = fx.getObs(fx.shuffleObs(paragraphs.filter(Boolean))) as string[];
const heldOut = shuffled.splice(0, Math.min(16, Math.ceil(shuffled.length / 10)));
const batchesOf = (texts: string[]) => new fx.DataLoader({ texts }, { batchSize: 4 });

const base = await fx.loadPretrained("text-generation", flags.model, { Tokenizer });
const model = fx.lora(base, { rank: 8 });
const loss = (m: typeof model, { texts }: { texts: string[] }) => m.loss(texts);

async function report(when: string): Promise<void> {
  const scores = await fx.evaluate(loss, model, batchesOf(heldOut));
  const text = await model.generate(prompt, { maxTokens: 30, temperature: 0.8, topK: 20 });
  console.log(`${when}, loss ${scores.loss.toFixed(2)}: ${JSON.stringify(prompt + text)}`);
}

await report("Before");
const onStep = ({ step }: { step: number }) => step >= Number(flags.steps);
await fx.train(loss, model, batchesOf(shuffled), new fx.AdamW(2e-3), { epochs: Infinity, clipNorm: 1, onStep });
await report("After");
await fx.saveAdapter(folder, model);
console.log(`Saved ${folder}`);
