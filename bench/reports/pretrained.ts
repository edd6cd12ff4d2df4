// What the measurements of pretrained models share.
import { type Command, each } from "../timing/contenders.ts";
import { pythonWith, UNPINNED } from "../timing/pytorch.ts";

export type Size = "round" | "awkward";
type Kind = "language" | "lora" | "embeddings";

export const atBothSizes = (kind: Kind): string[] => [kind, `${kind}/awkward`];
export const sizeOf = (name: string): Size => name.endsWith("/awkward") ? "awkward" : "round";
export const label = (task: string, size: Size): string => `\`${task}${size === "round" ? "" : "/awkward"}\``;

export function inFluxion(kind: Kind, folder: string, size: Size, variant: "float32" | "8" | "4" | "blas"): Command[] {
  return each((runtime) => [...UNPINNED, ...runtime, "../workloads/pretrained.ts", kind, folder, size, variant]);
}

export function inTransformers(kind: Kind, folder: string, size: Size): Command[] {
  const pythons = pythonWith("torch", "transformers", ...kind === "lora" ? ["peft"] : []);
  return pythons.map((python) => [...python, "pytorch/pretrained.py", kind, folder, size]);
}
