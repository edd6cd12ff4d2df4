// Trees to and from the bytes of a safetensors file.
import { widthOf } from "../backend/dtype.ts";
import type { Shape } from "../backend/view.ts";
import { describe, fail, refuseSecond } from "../errors.ts";
import { isA } from "../realms.ts";
import { fromValues, zeros } from "../tensor/create.ts";
import { readAll } from "../tensor/device.ts";
import { dispose, isTensor, scope } from "../tensor/handle.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { firstValueOver, isUniform } from "../tensor/uniform.ts";
import { isNode } from "../tree/node.ts";
import { type Archive, archiveIn, type Choice } from "./archive.ts";
import { assignFromAnyDevice, namedTensors, planAssignment, refuseMismatch, unfilled } from "./names.ts";
import { outlineOf, treeFrom, UNSAVED } from "./outline.ts";
import { planPlainValues } from "./plain_values.ts";
import { type Contents, layOut } from "./safetensors.ts";
import { assignUniform, expanded, parseShapes, uniformStatesIn } from "./uniform_states.ts";
import { listWritten, parseWritten, planWritten, unmatchedWrites, writtenNames } from "./written.ts";

const FORMAT_VERSION = 1;
const VERSION_KEY = "fluxion.version";
const TREE_KEY = "fluxion.tree";
const WRITTEN_KEY = "fluxion.written";
const UNIFORM_KEY = "fluxion.uniform";
/** Any other entry of the metadata whose value names a tensor gives that tensor a second name. */
const RESERVED_KEYS = [VERSION_KEY, TREE_KEY, WRITTEN_KEY, UNIFORM_KEY, "format"];

/** Hugging Face's libraries refuse a file with metadata unless it names a framework. Our layouts are PyTorch's. */
const FOR_PYTHON = ["format", "pt"] as const;

/** All that a file holds of `tree` beside its outline. The tensors are new handles, which the caller releases. */
function contentsOf(operation: string, tree: unknown): Contents {
  const metadata = new Map<string, string>([FOR_PYTHON]);
  const written = listWritten(tree);
  if (written) metadata.set(WRITTEN_KEY, written);
  const firstNames = new Map<Tensor, string>();
  const tensors = new Map<string, Tensor>();
  const uniform = uniformStatesIn(tree);
  const shapes: [string, Shape][] = [];
  for (const [name, x] of namedTensors(operation, tree)) {
    if (firstNames.has(x) && !RESERVED_KEYS.includes(name)) metadata.set(name, firstNames.get(x)!);
    else {
      firstNames.set(x, name);
      tensors.set(name, (uniform.has(x) ? firstValueOver(x, []) : x).alias(true));
      if (uniform.has(x)) shapes.push([name, x.shape]);
    }
  }
  if (shapes.length > 0) metadata.set(UNIFORM_KEY, JSON.stringify(shapes));
  return { tensors, metadata };
}

/** A file's bytes, a tensor at a time, and its size. */
function piecesOf(
  operation: string,
  contents: Contents,
  valuesOf: (x: Tensor) => ArrayBufferView,
): [pieces: Iterable<Uint8Array>, size: number] {
  const [head, tensors] = layOut(operation, contents);
  const pieces = function* () {
    yield head;
    for (const x of tensors) {
      const { buffer, byteOffset, byteLength } = valuesOf(x);
      yield new Uint8Array(buffer, byteOffset, byteLength);
    }
  };
  return [pieces(), tensors.reduce((size, x) => size + x.size * widthOf(x.dtype), head.length)];
}

/** Passes `write` the bytes of a file for other tools, which has only `tensors`, each written out in full. */
export async function encodePlain(
  operation: string,
  tensors: Readonly<Record<string, Tensor>>,
  write: (pieces: Iterable<Uint8Array>) => Promise<void>,
): Promise<void> {
  const contents = { tensors: new Map(Object.entries(tensors)), metadata: new Map([FOR_PYTHON]) };
  const [pieces] = piecesOf(operation, contents, await readAll(Object.values(tensors)));
  await write(pieces);
}

/** Passes `use` the file's size and its bytes, a tensor at a time, with the values that the tree had at this call. */
export async function encode<T>(
  operation: string,
  tree: unknown,
  use: (pieces: Iterable<Uint8Array>, size: number) => T | Promise<T>,
): Promise<T> {
  if (!isNode(tree) && !isTensor(tree)) fail(operation, `expected a model, a tensor or a tree, got ${describe(tree)}`);
  const outlining = outlineOf(operation, tree);
  const contents = scope(() => contentsOf(operation, tree));
  try {
    const [outline, valuesOf] = await Promise.all([outlining, readAll([...contents.tensors.values()])]);
    const metadata = new Map([[VERSION_KEY, String(FORMAT_VERSION)], [TREE_KEY, outline], ...contents.metadata]);
    return await use(...piecesOf(operation, { ...contents, metadata }, valuesOf));
  } finally {
    dispose(contents.tensors);
  }
}

/** The bytes of the safetensors file that `save` would write for `tree`. */
export function toSafetensors(tree: unknown): Promise<Uint8Array> {
  refuseSecond("toSafetensors", arguments, "several go in one array");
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

function checkVersion(operation: string, metadata: Archive["metadata"]): void {
  const version = metadata.get(VERSION_KEY) ?? "1";
  if (!/^[1-9]\d*$/.test(version)) fail(operation, `the format version is damaged: ${describe(version)}`);
  if (Number(version) > FORMAT_VERSION) {
    fail(
      operation,
      `the file has format version ${version}, and this Fluxion reads up to ${FORMAT_VERSION}; upgrade it`,
    );
  }
}

/** Chooses the tensors that pass `filter` under any of their names. */
export function choosing(operation: string, filter: (name: string) => boolean = () => true): Choice {
  return (metadata) => {
    checkVersion(operation, metadata);
    const aliases = new Map<string, string[]>();
    for (const [alias, name] of metadata) {
      if (!RESERVED_KEYS.includes(alias)) aliases.set(name, [...aliases.get(name) ?? [], alias]);
    }
    return (name) => [name, ...aliases.get(name) ?? []].some((name) => filter(name));
  };
}

/** Chooses the tensors that `into` has a place for, or will have once it has the fields that the saved model wrote. */
export function choosingFor(operation: string, into: unknown): Choice {
  if (!isNode(into) && !isTensor(into)) fail(operation, `expected a model or a tree to fill, got ${describe(into)}`);
  const targets = namedTensors(operation, into);
  return (metadata) => {
    const written = [...parseWritten(operation, metadata.get(WRITTEN_KEY) ?? "[]").keys(), ...writtenNames(into)];
    const isWritten = (name: string) => written.some((field) => `${name}.`.startsWith(`${field}.`));
    return choosing(operation, (name) => targets.has(name) || targets.has(`${name}.re`) || isWritten(name))(metadata);
  };
}

/**
 * The tensors under all their names, with `unread` for those that were not wanted. Other tools keep more than second names in the
 * metadata, so one of theirs counts only if `isName` says so.
 */
function tensorsOf<Unread>(
  operation: string,
  { metadata, tensors: decoded }: Archive,
  unread: Unread,
  isName: (alias: string) => boolean,
): Map<string, Tensor | Unread> {
  const shapes = parseShapes(operation, metadata.get(UNIFORM_KEY));
  const tensors = new Map<string, Tensor | Unread>();
  for (const [name, parts] of decoded) {
    tensors.set(name, parts ? expanded(operation, fromValues(...parts), shapes.get(name)) : unread);
  }
  for (const [alias, name] of metadata) {
    const isAlias = decoded.has(name) && !decoded.has(alias) && !RESERVED_KEYS.includes(alias);
    if (isAlias && (metadata.has(VERSION_KEY) || isName(alias))) tensors.set(alias, tensors.get(name)!);
  }
  return tensors;
}

/** With no tree to go by, a name is a path that ends as some tensor's does. */
function tensorsByName(operation: string, archive: Archive): Map<string, Tensor | null> {
  const endOf = (name: string) => name.slice(name.lastIndexOf(".") + 1);
  const ends = new Set([...archive.tensors.keys()].map(endOf));
  return tensorsOf(operation, archive, null, (alias) => ends.has(endOf(alias)));
}

/**
 * The tensors of any safetensors file, by name, on the CPU. F16 and BF16 become float32, and other integers than
 * U8 become int32, which they must fit. A complex `w` becomes `w.re` and `w.im`. A tied tensor appears under each of its names.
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
  const archive = archiveIn("fromSafetensors", view, false, choosing("fromSafetensors"));
  return scope(() => Object.fromEntries(tensorsByName("fromSafetensors", archive)) as Record<string, Tensor>);
}

/** The file's tree in plain containers. Without an outline, that is its tensors by name. */
export function decode(operation: string, archive: Archive): unknown {
  const outline = archive.metadata.get(TREE_KEY);
  return scope(() => {
    const tensors = tensorsByName(operation, archive);
    return outline === undefined
      ? Object.fromEntries([...tensors].filter(([, x]) => x))
      : treeFrom(operation, outline, tensors, null);
  });
}

function fill(target: Tensor, source: Tensor): void {
  if (isUniform(source)) assignUniform(target, source);
  else assignFromAnyDevice(target, source);
}

/** Fills `into`, or throws and leaves it alone. With `partial`, the file may hold more. */
export function decodeInto(operation: string, archive: Archive, into: unknown, partial: boolean): void {
  const [outline, written] = [TREE_KEY, WRITTEN_KEY].map((key) => archive.metadata.get(key));
  scope(() => {
    const targets = namedTensors(operation, into);
    // Of a tensor that has no place, it matters only that it is there.
    const tensors = tensorsOf(operation, archive, zeros([0]), (alias) => targets.has(alias));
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
    const assign = planAssignment(operation, targets, tensors, fill);
    if (outline === undefined) return assign();
    const { changes, missing, unused } = planPlainValues(operation, into, stored);
    check(missing, unused);
    assign();
    for (const change of [...changes, ...replacements]) change();
  });
}
