// What Fluxion aims for, set beside what was measured.
import { cell, ratio, show, type Table, type Tables } from "./format.ts";

export const RELEASE = "66ddffc";
/** How many times as fast as in that release. */
export const RELEASE_GOALS = { "unet": 1.3, "recommender": 1.4, "bert/predict": 1.25 };

interface Target {
  table: string;
  workload: string;
  weights?: string;
  /** The title of the column to read, and what it means, if that does not say. */
  title: string;
  meaning?: string;
  least?: number;
  most?: number;
  unit?: "MB";
}

const speed = (table: string, workload: string, weights: string, peer: string, least: number): Target => ({
  table,
  workload,
  weights,
  title: `Against ${peer}`,
  least,
});

const TARGETS: Target[] = [
  speed("language", "write", "float32", "transformers", 1.2),
  speed("language", "write", "8 bits", "transformers", 2.5),
  speed("language", "write", "4 bits", "transformers", 2.5),
  { table: "slowing", workload: "write/long", title: "8 bits", meaning: "Time over `write`'s, at 8 bits", most: 1.5 },
  speed("language", "read", "8 bits", "transformers", 0.6),
  speed("embeddings", "sentence", "8 bits", "ORT web", 1.5),
  speed("embeddings", "batch", "8 bits", "ORT web", 1.3),
  speed("embeddings", "sentence", "8-bit ONNX", "ORT web", 1.2),
  speed("embeddings", "batch", "8-bit ONNX", "ORT web", 1.2),
  { table: "lora", workload: "lora", title: "With BLAS", meaning: "Against PEFT, with BLAS", least: 1 },
  ...Object.entries(RELEASE_GOALS).map(([workload, least]) => (
    { table: "release", workload, title: "Of the slower", meaning: `Against ${RELEASE}`, least }
  )),
  { table: "languageMemory", workload: "serve", title: "8 bits", meaning: "Peak MB, at 8 bits", most: 350, unit: "MB" },
  { table: "lora", workload: "lora", title: "Peak MB", most: 1400, unit: "MB" },
];

function rowFor({ workload, weights, title, meaning = title, least, most, unit }: Target, table: Table): string[] {
  const values = [workload, `${workload}/awkward`].map((name) => cell(table, name, title, weights));
  const text = (value: number) => unit ? show(value) : ratio([value]);
  const isMissed = values.some((value) => value < least! || value > most!);
  return [
    `\`${workload}\`${weights ? `, ${weights}` : ""}`,
    meaning,
    least ? `at least ${text(least)}` : `at most ${text(most!)}`,
    ...values.map(text),
    isMissed ? "no" : values.every(Number.isFinite) ? "yes" : "–",
  ];
}

/** Of those whose tables were measured. */
export function targetsTable(tables: Tables): Table {
  const rows = TARGETS.filter(({ table }) => table in tables).map((target) =>
    rowFor(target, tables[target.table] as Table)
  );
  return { head: ["Work", "Measure", "Target", "Round size", "Awkward size", "Met"], rows };
}
