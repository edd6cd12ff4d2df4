// Keeps the recorded figures, and writes the pages that quote them.
import { readFileSync, writeFileSync } from "node:fs";
import { markdown, ratio, type Table } from "./format.ts";

/** Tables, and the sentences between them, in the order in which they are shown. */
type Sections = Record<string, Table | string>;
type Figures = Sections & Record<"training" | "predictions" | "fromOnnx" | "published" | "small", Table>;

const DATA = "bench/figures.json";
const NOTICE = "<!-- written by `deno task bench --pages` -->";
const WRITTEN = new RegExp(`${NOTICE}[^]*?<!-- end -->`);

const inRepository = (path: string) => new URL(`../../${path}`, import.meta.url);
const read = (path: string) => readFileSync(inRepository(path), "utf8");

export function allTables(sections: Sections): string {
  return Object.values(sections).map((part) => typeof part === "string" ? part : markdown(part)).filter(Boolean).join(
    "\n\n",
  );
}

/** A row takes one line, so that a change reads well. */
export function saveFigures(figures: Sections): void {
  const text = JSON.stringify(figures, null, 2).replace(
    /\[\n *"[^]*?"\n *\]/g,
    (row) => JSON.stringify(JSON.parse(row)),
  );
  writeFileSync(inRepository(DATA), `${text}\n`);
}

/** A column's numbers; of a pair of times, the longer. Where a title comes twice, the later column has the ratios. */
function column({ head, rows }: Table, title: string): number[] {
  return rows.map((row) => Math.max(...row[head.lastIndexOf(title)].split(", ").map(parseFloat)));
}

const only = ({ head, rows }: Table, names: RegExp): Table => ({
  head,
  rows: rows.filter(([name]) => names.test(name)),
});
const geometricMean = (values: number[]) => values.reduce((a, b) => a * b) ** (1 / values.length);
const over = (tops: number[], bottoms: number[]) => tops.map((top, i) => top / bottoms[i]);
const range = (values: number[]) => `${Math.min(...values).toFixed(1)} to ${Math.max(...values).toFixed(1)}`;

function trainingSummary({ training, small }: Figures): Table {
  const fullSize = only(training, /^`\w+`$/);
  const smallSteps = only(small, /^`(?!matmul|predict)\w+`$/);
  const groups = {
    "ResNet-18": only(training, /`resnet`/),
    "BERT, 6 blocks": only(training, /`bert`/),
    [`${fullSize.rows.length} full-size models (geometric mean)`]: fullSize,
    [`${smallSteps.rows.length} small models (geometric mean)`]: smallSteps,
  };
  const rows = Object.entries(groups).map(([name, group]) => [
    name,
    ...["Against PyTorch", "With BLAS"].map((title) => ratio([geometricMean(column(group, title))])),
  ]);
  return { head: ["Training step", "WebAssembly", "With `useBlas()`"], rows };
}

function summary(figures: Figures): string {
  const { machine, pyTorch, predictions, fromOnnx, published } = figures;
  const [cores] = String(machine).split(" of ");
  const [version] = String(pyTorch).split(" ran ");
  const asLayers = column(predictions, "Against ORT web");
  const fromFiles = over(column(predictions, "ORT web"), column(fromOnnx, "From ONNX"));
  const native = [predictions, published].flatMap((table) =>
    over(column(table, "Fluxion"), column(table, "ORT native"))
  );
  return `On ${cores}, as a multiple of the speed of native ${version} at its best:

${markdown(trainingSummary(figures))}

Written as layers, ResNet, MobileNet and BERT predict ${
    range(asLayers)
  } times as fast as in ONNX Runtime's WebAssembly build,
and from their ONNX files ${range(fromFiles)} times. Native ONNX Runtime is ${
    range(native)
  } times as fast as Fluxion's WebAssembly.`;
}

function tablesPage(figures: Figures): string {
  return `# Figures

${NOTICE}

See [the workloads](README.md#workloads) and [the method](../docs/performance.md#method). ORT is ONNX Runtime.
"From ONNX" is PyTorch's export of a model, opened with \`loadOnnx\`. "Against ORT web" is for the model written as layers,
except for \`ocr\`, which is run from its files.

${allTables(figures)}
`;
}

/** What each page should hold, by its path. */
export function pages(): Record<string, string> {
  const figures: Figures = JSON.parse(read(DATA));
  const withSummary = (path: string) => {
    const text = read(path);
    if (!WRITTEN.test(text)) {
      throw new Error(`${path} has no place for the summary: expected ${NOTICE} and <!-- end -->`);
    }
    return text.replace(WRITTEN, () => `${NOTICE}\n\n${summary(figures)}\n\n<!-- end -->`);
  };
  return {
    "README.md": withSummary("README.md"),
    "docs/performance.md": withSummary("docs/performance.md"),
    "bench/figures.md": tablesPage(figures),
  };
}

export function writePages(): void {
  for (const [path, text] of Object.entries(pages())) writeFileSync(inRepository(path), text);
}
