// The tensors of a tree by name, such as "layers.0.weight", and putting new values under those names.
import { isFloat } from "../backend/dtype.ts";
import { describe, fail, showList } from "../errors.ts";
import { isA } from "../realms.ts";
import { isTensor, scope } from "../tensor/handle.ts";
import { uploaded } from "../tensor/placement.ts";
import { sameShape } from "../tensor/shape.ts";
import { untracked } from "../tensor/tape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { isMemory } from "../tensor/transaction/memory.ts";
import type { KeyPath } from "../tree/node.ts";
import { forEachLeaf } from "../tree/walk.ts";

const NAMES_SHOWN = 12;

/** What a `Recur` or a `KvCache` carries from call to call belongs to the sequence in hand, not to the model. */
export function isTransient(value: unknown): boolean {
  return isMemory(value);
}

export function nameOf(path: KeyPath): string {
  return path.map(String).join(".");
}

export function namedTensors(operation: string, tree: unknown): Map<string, Tensor> {
  const named = new Map<string, Tensor>();
  forEachLeaf(tree, (leaf, path) => {
    if (isA("Promise", leaf)) fail(operation, `expected a tree of tensors, got ${describe(leaf)}`);
    if (!isTensor(leaf)) return;
    const name = nameOf(path);
    if (named.has(name)) fail(operation, `two tensors would both be called "${name}"; rename one of their keys`);
    named.set(name, leaf);
  }, isTransient);
  return named;
}

export function showNames(names: readonly string[]): string {
  const rest = names.length > NAMES_SHOWN ? ` and ${names.length - NAMES_SHOWN} more` : "";
  return names.slice(0, NAMES_SHOWN).map((name) => `"${name}"`).join(", ") + rest;
}

/** The names that only one side has. */
export interface Mismatch {
  /** Wanted by the model, and not among those given. */
  missing: string[];
  /** Given, with no place in the model. */
  unused: string[];
}

export function refuseMismatch(operation: string, { missing, unused }: Mismatch, advice: string): void {
  const problems = [
    ...missing.length > 0 ? [`missing ${showNames(missing)}`] : [],
    ...unused.length > 0 ? [`unused ${showNames(unused)}`] : [],
  ];
  if (problems.length > 0) fail(operation, `the keys do not match: ${problems.join("; ")}. ${advice}`);
}

function sameValues(a: Tensor, b: Tensor): boolean {
  if (a === b) return true;
  const others = b.data();
  return a.data().every((value, i) => Object.is(value, others[i]));
}

/** The names of `targets` that get no values. A tied tensor needs them under just one of its names. */
export function unfilled(targets: ReadonlyMap<string, Tensor>, sources: ReadonlyMap<string, Tensor>): string[] {
  const filled = new Set([...targets].filter(([name]) => sources.has(name)).map(([, target]) => target));
  return [...targets].filter(([, target]) => !filled.has(target)).map(([name]) => name);
}

export function assignFromAnyDevice(target: Tensor, source: Tensor): void {
  target.assign(uploaded(source, target.backend));
}

/** Checks each source against the target of the same name, and returns the step that assigns them all, each by `put`. */
export function planAssignment(
  operation: string,
  targets: ReadonlyMap<string, Tensor>,
  sources: ReadonlyMap<string, Tensor>,
  put: (target: Tensor, source: Tensor) => void = assignFromAnyDevice,
): () => void {
  const chosen = new Map<Tensor, string>();
  for (const [name, target] of targets) {
    const source = sources.get(name);
    const tiedTo = chosen.get(target);
    if (!source) continue;
    if (!sameShape(source.view.shape, target.view.shape)) {
      fail(operation, `"${name}" is ${showList(target.shape)} in the model, but got ${showList(source.shape)}`);
    }
    if (isFloat(source.dtype) !== isFloat(target.dtype) || (!isFloat(source.dtype) && source.dtype !== target.dtype)) {
      fail(operation, `"${name}" is ${target.dtype} in the model, but got ${source.dtype}`);
    }
    if (source.device.kind !== "cpu" && source.backend !== target.backend) {
      fail(operation, `the values for "${name}" are on another GPU or the model is on the CPU; use await cpu(values)`);
    }
    if (tiedTo === undefined) chosen.set(target, name);
    else if (!sameValues(source, sources.get(tiedTo)!)) {
      fail(operation, `"${tiedTo}" and "${name}" are one tied tensor in the model, but their values differ`);
    }
  }
  return () =>
    untracked(() =>
      scope(() => {
        // All are taken before any is assigned, as a source may itself be a target.
        const values = [...chosen.values()].map((name) => sources.get(name)!.detach());
        [...chosen.keys()].forEach((target, i) => put(target, values[i]));
      })
    );
}
