// Loads a language model with compact weights, answers some requests, and prints JSON: the seconds of loading and of a
// request, and the peak memory. Arguments: the folder, the bits, the tokens to read and to write, and the count of requests.
import process from "node:process";
import { loadPretrained } from "../../mod.ts";
import { peakMegabytes } from "../timing/measure.ts";

export interface Served {
  loading: number;
  request: number;
  megabytes: number;
}

const [folder, ...numbers] = process.argv.slice(2);
const [bits, read, maxTokens, requests] = numbers.map(Number);

const start = performance.now();
const model = await loadPretrained("text-generation", folder, { bits: bits as 8 | 4 });
const loaded = performance.now();
for (let request = 0; request < requests; request++) {
  const prompt = Array.from({ length: read }, (_, i) => 3 + request + i);
  const [written] = await model.generate({ ids: [prompt] }, { maxTokens });
  if (written.length !== maxTokens) throw new Error(`expected ${maxTokens} tokens, got ${written.length}`);
}
const request = (performance.now() - loaded) / requests / 1000;
console.log(JSON.stringify({ loading: (loaded - start) / 1000, request, megabytes: peakMegabytes() } satisfies Served));
