// The recorded figures. Each part is measured in a run of its own, so it has its own machine and peers.
import { readFileSync, writeFileSync } from "node:fs";
import { column, type Tables } from "./format.ts";

/** In the order in which they are shown. */
export const TITLES = {
  language: "Writing and reading",
  embeddings: "Embeddings",
  lora: "LoRA",
  training: "Training at full size",
  small: "Small models",
  predictions: "Predictions",
  ocr: "Published ONNX files",
  javascript: "Other JavaScript libraries",
  products: "Matrix products",
  operations: "Single operations",
  scenarios: "Memory, threads and starting up",
  release: "Against an earlier release",
};

export type PartName = keyof typeof TITLES;

export interface Recorded {
  machine: string;
  rounds: number;
  /** A sentence for each contender that ran, or was absent. */
  peers: string[];
  tables: Tables;
}

export type Figures = Partial<Record<PartName, Recorded>>;

export const inRepository = (path: string): URL => new URL(`../../${path}`, import.meta.url);
const DATA = inRepository("bench/figures.json");

export const readFigures = (): Figures => JSON.parse(readFileSync(DATA, "utf8"));

export function partsOf(figures: Figures): [PartName, Recorded][] {
  return (Object.keys(TITLES) as PartName[]).filter((name) => name in figures).map((name) => [name, figures[name]!]);
}

export const tablesOf = (figures: Figures): Tables =>
  Object.assign({}, ...partsOf(figures).map(([, { tables }]) => tables));

/** The columns that must be whole. The other peers are optional. */
const ESSENTIAL = ["Fluxion", "Now", "From ONNX", "PyTorch", "transformers", "PEFT", "ORT web"];

/** The first place in a table of times where an essential contender has none, if there is one. */
export function firstGap(tables: Tables): string | undefined {
  for (const table of Object.values(tables)) {
    if (typeof table === "string" || table.head[0] !== "Milliseconds") continue;
    for (const title of ESSENTIAL.filter((title) => table.head.includes(title))) {
      const row = table.rows[column(table, title).findIndex(Number.isNaN)];
      if (row) return `${title} on ${row[0]}`;
    }
  }
}

/** A row takes one line, so that a change reads well. */
export function saveFigures(figures: Figures): void {
  const text = JSON.stringify(Object.fromEntries(partsOf(figures)), null, 2);
  const compact = text.replace(/(?<!"peers": )\[\n *"[^]*?"\n *\]/g, (row) => JSON.stringify(JSON.parse(row)));
  writeFileSync(DATA, `${compact}\n`);
}
