// Trees to and from the bytes of a safetensors file.
import { widthOf } from "../backend/dtype.ts";
import { describe, fail } from "../errors.ts";
import { isA } from "../realms.ts";
import { readAll } from "../tensor/device.ts";
import { dispose, isTensor, scope } from "../tensor/handle.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { isNode } from "../tree/node.ts";
import { namedTensors, planAssignment, refuseMismatch, unfilled } from "./names.ts";
import { outlineOf, treeFrom, UNSAVED } from "./outline.ts";
import { planPlainValues } from "./plain_values.ts";
import { type Contents, layOut, openSafetensors } from "./safetensors.ts";
import { listWritten, planWritten, unmatchedWrites } from "./written.ts";

const FORMAT_VERSION = 1;
const VERSION_KEY = "fluxion.version";
const TREE_KEY = "fluxion.tree";
const WRITTEN_KEY = "fluxion.written";
/** Any other entry of the metadata whose value names a tensor gives that tensor a second name. */
const RESERVED_KEYS = [VERSION_KEY, TREE_KEY, WRITTEN_KEY, "format"];

function contentsOf(operation: string, tree: unknown): Contents {
  if (!isNode(tree) && !isTensor(tree)) fail(operation, `expected a model, a tensor or a tree, got ${describe(tree)}`);
  const metadata = new Map([[VERSION_KEY, String(FORMAT_VERSION)], [TREE_KEY, outlineOf(operation, tree)]]);
  const written = listWritten(tree);
  if (written) metadata.set(WRITTEN_KEY, written);
  const firstNames = new Map<Tensor, string>();
  const tensors = new Map<string, Tensor>();
  for (const [name, x] of namedTensors(operation, tree)) {
    if (firstNames.has(x) && !RESERVED_KEYS.includes(name)) metadata.set(name, firstNames.get(x)!);
    else {
      firstNames.set(x, name);
      tensors.set(name, x);
    }
  }
  return { tensors, metadata };
}

/** Passes `use` the file's size and its bytes, a tensor at a time, with the values that the tree had at this call. */
export async function encode<T>(
  operation: string,
  tree: unknown,
  use: (pieces: Iterable<Uint8Array>, size: number) => T | Promise<T>,
): Promise<T> {
  const [head, live] = layOut(operation, contentsOf(operation, tree));
  const tensors = scope(() => live.map((x) => x.alias(true)));
  try {
    const valuesOf = await readAll(tensors);
    const pieces = function* () {
      yield head;
      for (const x of tensors) {
        const { buffer, byteOffset, byteLength } = valuesOf(x);
        yield new Uint8Array(buffer, byteOffset, byteLength);
      }
    };
    return await use(pieces(), tensors.reduce((size, x) => size + x.size * widthOf(x.dtype), head.length));
  } finally {
    dispose(tensors);
  }
}

/** The bytes of the safetensors file that `save` would write for `tree`. */
export function toSafetensors(tree: unknown): Promise<Uint8Array> {
  return encode("toSafetensors", tree, (pieces, size) => {
    const bytes = new Uint8Array(size);
    let done = 0;
    for (const piece of pieces) {
      bytes.set(piece, done);
      done += piece.length;
    }
    return bytes;
  });
}

/** A file's tensors under all their names, and if Fluxion wrote it, the outline of its tree and its written fields. */
function open(operation: string, bytes: Uint8Array, owned: boolean): [Map<string, Tensor>, string?, string?] {
  const { metadata, readTensors } = openSafetensors(operation, bytes, owned);
  const version = metadata.get(VERSION_KEY) ?? "1";
  if (!/^[1-9]\d*$/.test(version)) fail(operation, `the format version is damaged: ${describe(version)}`);
  if (Number(version) > FORMAT_VERSION) {
    fail(
      operation,
      `the file has format version ${version}, and this Fluxion reads up to ${FORMAT_VERSION}; upgrade it`,
    );
  }
  const tensors = readTensors();
  const stored = new Map(tensors);
  for (const [alias, name] of metadata) {
    if (stored.has(name) && !stored.has(alias) && !RESERVED_KEYS.includes(alias)) tensors.set(alias, stored.get(name)!);
  }
  return [tensors, metadata.get(TREE_KEY), metadata.get(WRITTEN_KEY)];
}

/**
 * The tensors of any safetensors file, by name, on the CPU. F16 and BF16 become float32, and other integers than
 * U8 become int32, which they must fit. A tied tensor appears under each of its names.
 *
 * ```ts
 * const tensors = fromSafetensors(await toSafetensors(new Chain(new Dense(3, 2))));
 * console.log(tensors["layers.0.weight"].shape); // [2, 3]
 * ```
 */
export function fromSafetensors(bytes: Uint8Array | ArrayBuffer): Record<string, Tensor> {
  if (!(isA("Uint8Array", bytes) || isA("ArrayBuffer", bytes))) {
    fail("fromSafetensors", `expected bytes, got ${describe(bytes)}; for a path or a URL, use await load(path)`);
  }
  const view = isA("ArrayBuffer", bytes) ? new Uint8Array(bytes) : bytes;
  return scope(() => Object.fromEntries(open("fromSafetensors", view, false)[0]));
}

/** The file's tree in plain containers. Without an outline, that is its tensors by name. */
export function decode(operation: string, bytes: Uint8Array, owned: boolean): unknown {
  return scope(() => {
    const [tensors, outline] = open(operation, bytes, owned);
    return outline === undefined ? Object.fromEntries(tensors) : treeFrom(operation, outline, tensors, null);
  });
}

/** Fills `into`, or throws and leaves it alone. With `partial`, the file may hold more. */
export function decodeInto(
  operation: string,
  bytes: Uint8Array,
  owned: boolean,
  into: unknown,
  partial: boolean,
): void {
  if (!isNode(into) && !isTensor(into)) fail(operation, `expected a model or a tree to fill, got ${describe(into)}`);
  scope(() => {
    const targets = namedTensors(operation, into);
    const [tensors, outline, written] = open(operation, bytes, owned);
    const stored = outline === undefined ? undefined : treeFrom(operation, outline, tensors, UNSAVED);
    const { replaced, changes: replacements } = outline === undefined
      ? { replaced: unmatchedWrites(into, tensors), changes: [] }
      : planWritten(operation, into, stored, written, targets.values().next().value);
    for (const name of replaced) {
      targets.delete(name);
      tensors.delete(name);
    }
    const advice = "Give a tree like the one that was saved, or to take only some of it, pass { partial: true }";
    const check = (missing: string[], unused: string[]) =>
      refuseMismatch(operation, { missing, unused: partial ? [] : unused }, advice);
    check(unfilled(targets, tensors), [...tensors.keys()].filter((name) => !targets.has(name)));
    const assign = planAssignment(operation, targets, tensors);
    if (outline === undefined) return assign();
    const { changes, missing, unused } = planPlainValues(operation, into, stored);
    check(missing, unused);
    assign();
    for (const change of [...changes, ...replacements]) change();
  });
}
