// The summary that the README and the manual share. It says only what has been recorded.
import { type Figures, type Recorded, tablesOf } from "./figures.ts";
import { cell, column, markdown, ratio, show, type Table } from "./format.ts";

type Known = Record<string, Table | undefined>;

const only = ({ head, rows }: Table, names: RegExp): Table => ({
  head,
  rows: rows.filter(([name]) => names.test(name)),
});
const geometricMean = (values: number[]) => values.reduce((a, b) => a * b) ** (1 / values.length);
const over = (tops: number[], bottoms: number[]) => tops.map((top, i) => top / bottoms[i]);
const range = (values: number[]) => `${Math.min(...values).toFixed(1)} to ${Math.max(...values).toFixed(1)}`;
const coresOf = ({ machine }: Recorded) => machine.split(" of ")[0];

/** A win over a peer that lacks its tuned kernels is none to boast of. */
const ranAtBest = ({ peers }: Recorded, peer: string) =>
  peers.some((line) => line.startsWith(peer) && !/HELD BACK|ABSENT/.test(line));

function servingRows(figures: Figures, { language, embeddings }: Known): string[][] {
  const row = (work: string, peer: string, table: Table, name: string, title: string) => [
    work,
    peer,
    ...["float32", "8 bits", "4 bits"].map((weights) => ratio([cell(table, name, `Against ${title}`, weights)])),
  ];
  const ofLanguage = (work: string, name: string) => [
    row(work, "transformers, float32", language!, name, "transformers"),
    ...ranAtBest(figures.language!, "llama.cpp")
      ? [row("", "llama.cpp, the same bits", language!, name, "llama.cpp")]
      : [],
  ];
  const ofEmbeddings = (work: string, name: string) => [
    row(work, "ONNX Runtime Web, 8 bits", embeddings!, name, "ORT web"),
    row("", "Native ONNX Runtime, 8 bits", embeddings!, name, "ORT native"),
  ];
  return [
    ...language ? ofLanguage("Writing, as SmolLM2-135M", "write") : [],
    ...language ? ofLanguage("Reading 128 tokens", "read") : [],
    ...embeddings ? ofEmbeddings("Embedding a sentence, as MiniLM", "sentence") : [],
    ...embeddings ? ofEmbeddings("Embedding a batch", "batch") : [],
  ];
}

function servingSentences({ language, slowing, languageMemory, embeddings }: Known): string[] {
  const sentences = [];
  if (language) {
    const rate = show(1000 / cell(language, "write", "Fluxion", "8 bits"));
    const longer = cell(slowing!, "write/long", "8 bits").toFixed(1);
    sentences.push(
      `At 8 bits that language model writes ${rate} tokens a second, and serves in ${
        cell(languageMemory!, "serve", "8 bits")
      } MB.`,
      `A token after 1,024 takes ${longer} times as long as one after 32.`,
    );
  }
  if (embeddings) {
    const [sentence, batch] = ["sentence", "batch"].map((name) =>
      ratio([cell(embeddings, name, "Against ORT web", "8-bit ONNX")])
    );
    sentences.push(
      `MiniLM's 8-bit ONNX file runs at ${sentence} ONNX Runtime Web's speed on a sentence, and ${batch} on a batch.`,
    );
  }
  return sentences;
}

function serving(figures: Figures, tables: Known): string[] {
  const part = figures.language ?? figures.embeddings;
  if (!part) return [];
  return [
    `Pretrained models on ${coresOf(part)}, in WebAssembly, as a multiple of each peer's speed. Below 1× is a loss.`,
    markdown({ head: ["Work", "Against", "float32", "8 bits", "4 bits"], rows: servingRows(figures, tables) }),
    servingSentences(tables).join("\n"),
  ];
}

function lora({ lora }: Known): string[] {
  if (!lora) return [];
  const [plain, blas] = ["Against PEFT", "With BLAS"].map((title) => ratio([cell(lora, "lora", title)]));
  const [ours, theirs] = ["Peak MB", "PEFT's"].map((title) => (cell(lora, "lora", title) / 1000).toFixed(1));
  return [
    `A LoRA step of SmolLM2-135M's shape runs at ${plain} PEFT's speed, or ${blas} with \`useBlas()\`, and takes ${ours} GB to PEFT's ${theirs}.`,
  ];
}

function versionsIn({ peers }: Recorded): string {
  const versions = new Set(peers.flatMap((line) => line.match(/(?<=^PyTorch )[\d.]+/) ?? []));
  return versions.size > 1 ? `the faster of ${[...versions].join(" and ")}` : [...versions].join();
}

function training(figures: Figures, { training, small }: Known): string[] {
  if (!training || !small) return [];
  const fullSize = only(training, /^`\w+`$/);
  const speeds = column(fullSize, "Against PyTorch");
  const [worst] = fullSize.rows[speeds.indexOf(Math.min(...speeds))];
  const smallSteps = only(small, /^`(?!matmul|predict)\w+`$/);
  const [versions, smallVersions] = [figures.training!, figures.small!].map(versionsIn);
  const smallPeer = smallVersions === versions ? "" : `, against ${smallVersions}`;
  const groups = {
    "ResNet-18": only(training, /`resnet`/),
    "BERT, 6 blocks": only(training, /`bert`/),
    [`${fullSize.rows.length} full-size models (geometric mean)`]: fullSize,
    [`The worst of those, ${worst}`]: only(training, new RegExp(worst)),
    [`${smallSteps.rows.length} small models (geometric mean)${smallPeer}`]: smallSteps,
  };
  const rows = Object.entries(groups).map(([name, group]) => [
    name,
    ...["Against PyTorch", "With BLAS"].map((title) => ratio([geometricMean(column(group, title))])),
  ]);
  return [
    `Training on ${coresOf(figures.training!)}, as a multiple of the speed of native PyTorch (${versions}):`,
    markdown({ head: ["Training step", "WebAssembly", "With `useBlas()`"], rows }),
  ];
}

function predicting({ predictions, fromOnnx }: Known): string[] {
  if (!predictions || !fromOnnx) return [];
  const asLayers = range(column(predictions, "Against ORT web"));
  const fromFiles = range(over(column(predictions, "ORT web"), column(fromOnnx, "From ONNX")));
  const native = range(over(column(predictions, "Fluxion"), column(predictions, "ORT native")));
  return [
    `Written as layers, ResNet, MobileNet and BERT predict ${asLayers} times as fast as in ONNX Runtime's WebAssembly build,
and from their ONNX files ${fromFiles} times. Native ONNX Runtime is ${native} times as fast as Fluxion's WebAssembly.`,
  ];
}

export function summary(figures: Figures): string {
  const tables = tablesOf(figures) as Known;
  return [...serving(figures, tables), ...lora(tables), ...training(figures, tables), ...predicting(tables)].join(
    "\n\n",
  );
}
