import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { type Figures, firstGap, partsOf, readFigures } from "../../bench/reports/figures.ts";
import type { Table } from "../../bench/reports/format.ts";
import { pages } from "../../bench/reports/pages.ts";
import { summary } from "../../bench/reports/summary.ts";
import { targetsTable } from "../../bench/reports/targets.ts";
import { ROOT } from "../support/processes.ts";

test("the pages quote the benchmark's recorded figures", () => {
  for (const [path, text] of Object.entries(pages())) {
    assert.ok(readFileSync(join(ROOT, path), "utf8") === text, `${path} is stale: run deno task bench --pages`);
  }
});

const table = (...lines: string[]): Table => {
  const [head, ...rows] = lines.map((line) => line.split(" | "));
  return { head, rows };
};

/** Made-up figures, to see how they are reported. */
const LANGUAGE = {
  language: table(
    "Milliseconds | Weights | Fluxion | transformers | llama.cpp | Against transformers | Against llama.cpp",
    "`write` | float32 | 60, 50 | 30 | – | 0.50× | –",
    "`write` | 8 bits | 8, 10 | 30 | 5 | 3.0× | 0.50×",
    "`write/awkward` | 8 bits | 10, 10 | 20 | 5 | 2.00× | 0.50×",
  ),
  slowing: table("Time | 8 bits", "`write/long` | 1.10×, 1.40×", "`write/long/awkward` | 1.20×, 1.20×"),
  languageMemory: table("Peak MB | 8 bits", "`serve` | 300, 360"),
};
const withLanguage = (llama: string): Figures => ({
  ...readFigures(),
  language: { machine: "2 cores of nothing", rounds: 1, peers: [llama], tables: LANGUAGE },
});

test("the summary leads with writing, on the slower runtime and with its losses, and only once that is recorded", () => {
  const text = summary(withLanguage("llama.cpp, with AVX2."));
  assert.match(text, /Writing.*transformers.*0\.50× +\| 3\.0×[^]*writes 100 tokens a second[^]*360 MB[^]*Training/);
  assert.doesNotMatch(summary({ training: readFigures().training }), /Writing|Embedding|LoRA/);
});

test("the summary leaves out a peer that lacked its tuned kernels", () => {
  assert.match(summary(withLanguage("llama.cpp, with AVX2.")), /llama\.cpp/);
  assert.doesNotMatch(summary(withLanguage("llama.cpp, HELD BACK by a build without AVX2.")), /llama\.cpp/);
});

test("a target is met only if it holds at both sizes and on both runtimes", () => {
  const verdicts = Object.fromEntries(targetsTable(LANGUAGE).rows.map((row) => [row[0], row.at(-1)]));
  assert.deepEqual(verdicts, {
    "`write`, float32": "no",
    "`write`, 8 bits": "no",
    "`write`, 4 bits": "–",
    "`write/long`": "yes",
    "`read`, 8 bits": "–",
    "`serve`": "no",
  });
});

test("no part is recorded without Fluxion on both runtimes and its main peer", () => {
  const timesOf = (row: string) => ({ times: table("Milliseconds | Fluxion | PEFT", row) });
  assert.equal(firstGap(timesOf("`lora` | 1, – | 2")), "Fluxion on `lora`");
  assert.equal(firstGap(timesOf("`lora` | 1, 1 | –")), "PEFT on `lora`");
  for (const [name, { tables }] of partsOf(readFigures())) assert.equal(firstGap(tables), undefined, name);
});
