// A tree as JSON: its structure and plain values, with a name in place of each tensor. docs/saving.md has the form.
import { describe, fail } from "../errors.ts";
import { readCounts } from "../optim/counts.ts";
import { builtInClassOf, isA, isPlainObject } from "../realms.ts";
import { isTensor } from "../tensor/handle.ts";
import { Rng } from "../tensor/random.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { type Key, type KeyPath, showPath } from "../tree/node.ts";
import { fold, MAX_DEPTH } from "../tree/walk.ts";
import { isTransient, nameOf } from "./names.ts";

/** Stands, in a tree that has been read, for a function or the like, which no file holds. */
export const UNSAVED: unique symbol = Symbol("unsaved");

const typedArrays = (): Record<string, { from(values: never): unknown }> => ({
  ...{ Int8Array, Uint8Array, Uint8ClampedArray, Int16Array, Uint16Array, Int32Array, Uint32Array },
  ...{ Float32Array, Float64Array, BigInt64Array, BigUint64Array },
});

/** Whether a leaf is code, or an instance of a class that was marked as a leaf. */
export function isUnsaved(leaf: unknown): boolean {
  return typeof leaf === "function" || (builtInClassOf(leaf) === "Object" && !isTensor(leaf) && !(leaf instanceof Rng));
}

function plainOutline(operation: string, value: unknown, path: KeyPath): unknown {
  if (value === null || typeof value === "string" || typeof value === "boolean") return value;
  if (value === undefined) return { undefined: true };
  if (typeof value === "bigint") return { bigint: String(value) };
  if (Object.is(value, -0)) return { number: "-0" };
  if (typeof value === "number") return Number.isFinite(value) ? value : { number: String(value) };
  if (builtInClassOf(value) === "Date") return { date: plainOutline(operation, Number(value), path) };
  const items = () => Array.from(value as Iterable<unknown>, (item) => plainOutline(operation, item, path));
  if (isA("Set", value)) return { set: items() };
  if (Object.hasOwn(typedArrays(), builtInClassOf(value))) return { typed: [builtInClassOf(value), items()] };
  return fail(operation, `cannot store ${describe(value)}, at ${showPath(path)}`);
}

/** Of the tree as it is at this call. It waits only to learn which of a GPU's steps a rule should have counted. */
export function outlineOf(operation: string, tree: unknown): Promise<string> {
  const readings: Promise<unknown>[] = [];
  const leaf = (value: unknown, path: KeyPath) => {
    if (isTensor(value)) return { tensor: nameOf(path) };
    if (value instanceof Rng) return { rng: [value.seed, value.draws] };
    return isUnsaved(value) ? { unsaved: true } : plainOutline(operation, value, path);
  };
  const node = (original: object, keys: Key[], children: unknown[], path: KeyPath) => {
    if (Array.isArray(original)) return children;
    if (isA("Map", original)) return { map: keys.map((key, i) => [plainOutline(operation, key, path), children[i]]) };
    const fields = Object.fromEntries(keys.map((key, i) => [key, children[i]]));
    const reading = readCounts(original);
    if (reading) readings.push(reading.then((counts) => Object.assign(fields, counts)));
    return { fields };
  };
  const outline = fold<unknown>(tree, { leaf, node, stopAt: isTransient });
  return Promise.all(readings).then(() => JSON.stringify(outline));
}

/** The tree in arrays, Maps and plain objects, with `unsaved` wherever something was left out. */
export function treeFrom(
  operation: string,
  text: string,
  tensors: ReadonlyMap<string, Tensor | null>,
  unsaved: unknown,
) {
  const damaged = () => fail(operation, "the file's description of its tree is damaged");
  const listed = (value: unknown): unknown[] => Array.isArray(value) ? value : damaged();
  const read = (outline: unknown, depth: number): unknown => {
    if (depth > MAX_DEPTH + 1) damaged();
    const child = (part: unknown) => read(part, depth + 1);
    if (Array.isArray(outline)) return outline.map(child);
    if (!isPlainObject(outline)) return outline;
    const [[kind, value] = []] = Object.entries(outline);
    switch (kind) {
      case "fields":
        return Object.fromEntries(Object.entries(value as object).map(([key, part]) => [key, child(part)]));
      case "map":
        return new Map(listed(value).map((pair) => listed(pair).map(child) as [unknown, unknown]));
      case "tensor":
        return tensors.has(value as string) ? tensors.get(value as string) : damaged();
      case "rng": {
        const [seed, draws] = listed(value) as number[];
        return Number.isSafeInteger(draws) && draws >= 0 ? Object.assign(new Rng(seed), { draws }) : damaged();
      }
      case "number":
        return Number(value);
      case "bigint":
        return BigInt(value as string);
      case "date":
        return new Date(child(value) as number);
      case "set":
        return new Set(listed(value).map(child));
      case "typed":
        return typedArrays()[listed(value)[0] as string].from(listed(listed(value)[1]).map(child) as never);
      case "undefined":
        return undefined;
      case "unsaved":
        return unsaved;
      default:
        return damaged();
    }
  };
  try {
    return read(JSON.parse(text), 0);
  } catch {
    return damaged();
  }
}
