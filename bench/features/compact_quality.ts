// What 8 and 4 bits cost real checkpoints on real text, which is Debian's `fortunes`. The models come from the hub.
// Arguments: how many texts to embed (default 200), and how many windows of 256 tokens to score (default 8).
import { readFileSync } from "node:fs";
import process from "node:process";
import { Tokenizer } from "@huggingface/tokenizers";
import { dispose, loadPretrained, scope, type Tensor } from "../../mod.ts";
import { markdown } from "../reports/format.ts";

const FILES = ["literature", "science", "wisdom", "people", "education", "law"];
const ENCODER = "sentence-transformers/all-MiniLM-L6-v2";
const DECODERS = ["HuggingFaceTB/SmolLM2-135M-Instruct", "distilbert/distilgpt2"];
const BITS = [8, 4] as const;
const WINDOW = 256;
const PERCENT = { style: "percent", signDisplay: "always", minimumFractionDigits: 1 } as const;
/** Fewer than a fortune usually has. */
const TOKENS_IN_TEXT = 20;
const [textCount = 200, windowCount = 8] = process.argv.slice(2).map(Number);

const fortunes = FILES.flatMap((file) => readFileSync(`/usr/share/games/fortunes/${file}`, "utf8").split("\n%\n"))
  .map((text) => text.replace(/\s+/g, " ").trim()).filter(Boolean);

/** Evenly spaced, so that every file has its share. */
const someFortunes = (count: number) =>
  Array.from({ length: count }, (_, i) => fortunes[Math.floor(i * fortunes.length / count)]);

async function embeddings(options: { bits?: 8 | 4 }): Promise<Tensor> {
  const embed = await loadPretrained("feature-extraction", ENCODER, { Tokenizer, ...options });
  return embed(someFortunes(textCount));
}

async function cosinesTable(): Promise<string> {
  const floats = await embeddings({});
  const rows = [];
  for (const bits of BITS) {
    // This model's embeddings have a length of 1.
    const cosines = (await embeddings({ bits })).mul(floats).sum(1);
    rows.push([`${bits} bits`, ...[cosines.min(), cosines.mean()].map((x) => x.item().toFixed(4))]);
  }
  return markdown({ head: [`MiniLM's cosine with float32, over ${textCount} texts`, "Least", "Mean"], rows });
}

async function perplexity(name: string, options: { bits?: 8 | 4 }): Promise<number> {
  const model = await loadPretrained("text-generation", name, { Tokenizer, ...options });
  const texts = someFortunes(Math.ceil(windowCount * WINDOW / TOKENS_IN_TEXT));
  const tokens = texts.flatMap((text) => Array.from(model.tokenise(`${text}\n\n`).ids.data()));
  if (tokens.length < windowCount * WINDOW) throw new Error(`the text has only ${tokens.length} tokens`);
  let total = 0;
  for (let start = 0; start < windowCount * WINDOW; start += WINDOW) {
    total += scope(() => model.loss({ ids: [tokens.slice(start, start + WINDOW)] }).item());
  }
  dispose(model);
  return Math.exp(total / windowCount);
}

async function perplexityTable(): Promise<string> {
  const rows = [];
  for (const name of DECODERS) {
    const float = await perplexity(name, {});
    const row = [name, float.toFixed(2)];
    for (const bits of BITS) {
      const compact = await perplexity(name, { bits });
      const change = (compact / float - 1).toLocaleString("en", PERCENT);
      row.push(`${compact.toFixed(2)} (${change})`);
    }
    rows.push(row);
  }
  return markdown({ head: [`Perplexity over ${windowCount * WINDOW} tokens`, "float32", "8 bits", "4 bits"], rows });
}

console.log(await cosinesTable());
console.log(`\n${await perplexityTable()}`);
