// The parts of the benchmark, which are measured and recorded separately.
import fullSizes from "../workloads/full_sizes.json" with { type: "json" };
import sizes from "../workloads/sizes.json" with { type: "json" };
import { againstCommit } from "./commit.ts";
import { measureEmbeddings } from "./embeddings.ts";
import type { PartName } from "./figures.ts";
import type { Tables } from "./format.ts";
import { measureLanguage, measureLora } from "./language.ts";
import { measureJavaScript, measurePredictions, measureProducts, measureSmall, measureTraining } from "./models.ts";
import { measurePublished, PADDLE_OCR } from "./onnx.ts";
import { measureOperations } from "./operations.ts";
import { atBothSizes } from "./pretrained.ts";
import { epochTable, idleCost, memoryTable, startUpTable, threadTable } from "./scenarios.ts";
import { RELEASE, RELEASE_GOALS } from "./targets.ts";

export interface Part {
  workloads: string[];
  measure(workloads: string[]): Promise<Tables>;
}

const isPrediction = (name: string) => "predicts" in fullSizes[name as "resnet"];
const FULL_SIZE = Object.keys(fullSizes);
const SMALL = Object.keys(sizes).filter((name) => !name.startsWith("matmul/"));

export const PARTS: Record<PartName, Part> = {
  language: { workloads: atBothSizes("language"), measure: measureLanguage },
  embeddings: { workloads: atBothSizes("embeddings"), measure: measureEmbeddings },
  lora: { workloads: atBothSizes("lora"), measure: measureLora },
  training: { workloads: FULL_SIZE.filter((name) => !isPrediction(name)), measure: measureTraining },
  small: { workloads: SMALL, measure: measureSmall },
  predictions: { workloads: FULL_SIZE.filter(isPrediction), measure: measurePredictions },
  ocr: { workloads: Object.keys(PADDLE_OCR), measure: measurePublished },
  javascript: { workloads: SMALL, measure: measureJavaScript },
  products: { workloads: Object.keys(sizes).filter((name) => name.startsWith("matmul")), measure: measureProducts },
  operations: { workloads: [], measure: measureOperations },
  scenarios: {
    workloads: [],
    measure: async () => ({
      memory: memoryTable(),
      threads: await threadTable(),
      idle: idleCost(),
      startUp: startUpTable(),
      epochs: await epochTable(),
    }),
  },
  release: {
    workloads: Object.keys(RELEASE_GOALS).flatMap((name) => [name, `${name}/awkward`]),
    measure: async (names) => ({ release: await againstCommit(RELEASE, names) }),
  },
};
