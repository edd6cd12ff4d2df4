// Writes the pages that quote the recorded figures.
import { readFileSync, writeFileSync } from "node:fs";
import { type Figures, inRepository, partsOf, readFigures, type Recorded, tablesOf, TITLES } from "./figures.ts";
import { allTables, markdown } from "./format.ts";
import { summary } from "./summary.ts";
import { targetsTable } from "./targets.ts";

const NOTICE = "<!-- written by `deno task bench --pages` -->";
const WRITTEN = new RegExp(`${NOTICE}[^]*?<!-- end -->`);

function section(title: string, { machine, rounds, peers, tables }: Recorded): string {
  const setting = `Measured on ${machine}. Rounds: ${rounds}.`;
  return [`## ${title}`, allTables(tables), setting, peers.map((line) => `- ${line}`).join("\n")].filter(Boolean).join(
    "\n\n",
  );
}

/** Every table, with what it was measured on, and then the targets. */
export function report(figures: Figures): string {
  const sections = partsOf(figures).map(([name, part]) => section(TITLES[name], part));
  const targets = markdown(targetsTable(tablesOf(figures)));
  return [...sections, ...targets ? [`## Targets\n\n${targets}`] : []].join("\n\n");
}

function tablesPage(figures: Figures): string {
  return `# Figures

${NOTICE}

See [the workloads](README.md#workloads) and [the method](../docs/performance.md#method). Pairs of figures are for Deno and Bun,
and a ratio is for the slower of them. A version in brackets is that of the faster PyTorch. ORT is ONNX Runtime.
"From ONNX" is PyTorch's export of a model, opened with \`loadOnnx\`.

${report(figures)}
`;
}

/** What each page should hold, by its path. */
export function pages(figures: Figures = readFigures()): Record<string, string> {
  const withSummary = (path: string) => {
    const text = readFileSync(inRepository(path), "utf8");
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
