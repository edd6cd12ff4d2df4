// How models read in a console.
import { widthOf } from "../backend/dtype.ts";
import { showList } from "../errors.ts";
import { isA, isPlainObject } from "../realms.ts";
import { isTensor } from "../tensor/handle.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { isParameter } from "../tensor/trees.ts";
import { forEachLeaf } from "../tree/walk.ts";
import type { Layer } from "./layer.ts";

/** Longer lists, such as a vocabulary, are cut short. */
const MAX_ITEMS = 8;

interface Line {
  text: string;
  note?: string;
}

function isLayer(value: unknown): value is Layer {
  return typeof value === "function" && "printedArguments" in value;
}

/** A value as brackets round labelled parts, or null if it has no parts. */
function structureOf(value: unknown): { open: string; parts: [label: string, value: unknown][]; close: string } | null {
  const unlabelled = (items: unknown[]) => items.map((item): [string, unknown] => ["", item]);
  if (isLayer(value)) {
    return { open: `${value.constructor.name}(`, parts: unlabelled(value.printedArguments()), close: ")" };
  }
  if (Array.isArray(value)) return { open: "[", parts: unlabelled(value), close: "]" };
  if (!isPlainObject(value) && !isA("Map", value)) return null;
  const entries = isA("Map", value) ? [...value] : Object.entries(value);
  return { open: "{", parts: entries.map(([key, item]) => [`${String(key)}: `, item]), close: "}" };
}

function holdsLayer(value: unknown): boolean {
  return structureOf(value)?.parts.some(([, part]) => isLayer(part) || holdsLayer(part)) ?? false;
}

function showInline(value: unknown, nested: boolean): string {
  const structure = structureOf(value);
  if (structure) {
    const { open, parts, close } = structure;
    const gap = open === "{" ? " " : "";
    if (isLayer(value) && (nested || holdsLayer(value))) return `${open}…${close}`;
    const shown = parts.slice(0, open === "[" ? MAX_ITEMS : undefined).map(([label, part]) =>
      label + showInline(part, true)
    );
    return open + gap + shown.join(", ") + (shown.length < parts.length ? ", …" : "") + gap + close;
  }
  if (isTensor(value)) return `Tensor${showList(value.shape)}`;
  if (typeof value === "function") return value.name || "<function>";
  if (typeof value === "object" && value !== null) return value.constructor.name;
  return typeof value === "string" ? JSON.stringify(value) : String(value);
}

/** One layer on one line, with any layers inside it left out. */
export function showCall(layer: Layer): string {
  return showInline(layer, false);
}

function tally(tree: unknown): { parameters: number; others: number; arrays: number; bytes: number } {
  const trained = new Map<Tensor, boolean>();
  forEachLeaf(tree, (leaf, _, trainable) => {
    if (isTensor(leaf)) trained.set(leaf, trained.get(leaf) || isParameter(leaf, trainable));
  });
  const total = { parameters: 0, others: 0, arrays: trained.size, bytes: 0 };
  for (const [{ size, dtype }, trains] of trained) {
    total[trains ? "parameters" : "others"] += size;
    total.bytes += size * widthOf(dtype);
  }
  return total;
}

const counted = (n: number, noun: string) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;

function showCounts({ parameters, others }: ReturnType<typeof tally>): string {
  return counted(parameters, "parameter") + (others > 0 ? `, plus ${others.toLocaleString("en")} not trained` : "");
}

function showBytes(bytes: number): string {
  const power = Math.min(3, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return power === 0 ? counted(bytes, "byte") : `${(bytes / 1024 ** power).toFixed(1)} ${"KMG"[power - 1]}iB`;
}

function linesOf(value: unknown, label: string, indent: string): Line[] {
  if (!holdsLayer(value)) {
    const counts = tally(value);
    return [{
      text: `${indent}${label}${showInline(value, false)},`,
      note: counts.arrays > 0 ? showCounts(counts) : undefined,
    }];
  }
  let { open, parts, close } = structureOf(value)!;
  // A lone record shares its layer's brackets.
  if (isLayer(value) && parts.length === 1 && isPlainObject(parts[0][1])) {
    [open, parts, close] = [open + "{", structureOf(parts[0][1])!.parts, "}" + close];
  }
  const inner = parts.flatMap(([label, part]) => linesOf(part, label, indent + "  "));
  return [{ text: indent + label + open }, ...inner, { text: `${indent}${close},` }];
}

export function showModel(model: Layer): string {
  // First, as it reports a cycle.
  const total = tally(model);
  const lines = linesOf(model, "", "");
  const last = lines[lines.length - 1];
  last.text = last.text.slice(0, -1);
  const summary = `${showCounts(total)}, in ${counted(total.arrays, "array")} of ${showBytes(total.bytes)}`;
  if (total.arrays > 0) last.note = lines.length > 1 ? `Total: ${summary}` : summary;
  const width = lines.reduce((widest, { text, note }) => note ? Math.max(widest, text.length) : widest, 0);
  return lines.map(({ text, note }) => note ? `${text.padEnd(width)}  // ${note}` : text).join("\n");
}
