// The fields that a model wrote while it ran, such as a cache. A new model has yet to write them, or holds other
// shapes there, so they cannot be filled in place as parameters are.
import { fail } from "../errors.ts";
import { isParameterState } from "../optim/state.ts";
import { isA } from "../realms.ts";
import { isTensor, keep } from "../tensor/handle.ts";
import { uploaded } from "../tensor/placement.ts";
import { sameShape } from "../tensor/shape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { mapTensors } from "../tensor/trees.ts";
import { childOf, hasChild, isContainer, isNode, type Key, type KeyPath, keysOf, setChild } from "../tree/node.ts";
import { type Role, rolesOf, setRole } from "../tree/roles.ts";
import { fold, forEachLeaf } from "../tree/walk.ts";
import { isTransient, nameOf } from "./names.ts";
import { isUnsaved, UNSAVED } from "./outline.ts";

/** A field's name, its role, and whether a file holds all of its value, which has no class and no code. */
type Entry = [name: string, role: Role, whole: boolean];

function isWhole(value: unknown): boolean {
  return fold<boolean>(value, {
    leaf: (leaf) => !isUnsaved(leaf),
    node: (node, _keys, children) => isContainer(node) && children.every(Boolean),
  });
}

const isWritten = (role: Role | undefined): role is Role => role === "state" || role === "kept";

function forEachWritten(tree: unknown, visit: (value: unknown, path: KeyPath, role: Role) => void, also?: Role): void {
  const node = (parent: object, _keys: Key[], _children: unknown, path: KeyPath) => {
    for (const [key, role] of rolesOf(parent) ?? []) {
      if (role === also || (isWritten(role) && hasChild(parent, key))) {
        visit(childOf(parent, key), [...path, key], role);
      }
    }
  };
  fold<void>(tree, { leaf() {}, node, stopAt: isTransient });
}

/** With those of the retired weights, which a checkpoint may bring back. */
export function writtenNames(tree: unknown): string[] {
  const names: string[] = [];
  forEachWritten(tree, (_, path) => names.push(nameOf(path)), "retired");
  return names;
}

/** The written fields of `tree` as JSON, if it has any. */
export function listWritten(tree: unknown): string | undefined {
  const entries: Entry[] = [];
  forEachWritten(tree, (value, path, role) => entries.push([nameOf(path), role, isWhole(value)]));
  return entries.length > 0 ? JSON.stringify(entries) : undefined;
}

export function parseWritten(operation: string, text: string): Map<string, Entry> {
  try {
    const entries: Entry[] = JSON.parse(text);
    if (entries.every(([, role]) => isWritten(role))) {
      return new Map(entries.map((entry) => [entry[0], entry]));
    }
  } catch { /* Reported below. */ }
  return fail(operation, "the file's list of written fields is damaged");
}

function tensorsBelow(value: unknown, path: KeyPath): Map<string, Tensor> {
  const named = new Map<string, Tensor>();
  forEachLeaf(value, (leaf, below) => void (isTensor(leaf) && named.set(nameOf([...path, ...below]), leaf)));
  return named;
}

function fits(target: Tensor | undefined, source: Tensor | undefined): boolean {
  return target !== undefined && source !== undefined && target.dtype === source.dtype &&
    sameShape(target.shape, source.shape);
}

/** The names of the tensors that `tree` wrote and that `others` have no match for. Loading passes them by. */
export function unmatchedWrites(tree: unknown, others: ReadonlyMap<string, Tensor>): Set<string> {
  const names = new Set<string>();
  forEachWritten(tree, (value, path) => {
    for (const [name, x] of tensorsBelow(value, path)) if (!fits(x, others.get(name))) names.add(name);
  });
  return names;
}

function removeChild(container: object, key: Key): void {
  if (Array.isArray(container)) container.length = Math.min(container.length, key as number);
  else if (isA("Map", container)) container.delete(key);
}

/** An optimiser's record of an added weight takes its settings from the saved records beside it. */
function standInFor(current: unknown, saved: object): unknown {
  const records = Object.values(saved).filter((record) => record?.rule);
  if (!isParameterState(current) || records.length === 0) return UNSAVED;
  const { rule } = records.find(({ frozen }) => !frozen) ?? records[0];
  return { rule, frozen: records.every(({ frozen }) => frozen) };
}

/**
 * Finds the written fields that cannot be filled in place, and takes them out of `stored`. Gives the names of their
 * tensors on both sides, and the changes that replace them. New tensors go on the device of `like`.
 */
export function planWritten(operation: string, into: unknown, stored: unknown, list = "[]", like?: Tensor) {
  const listed = parseWritten(operation, list);
  const replaced = new Set<string>();
  const changes: (() => void)[] = [];
  const placed = (value: unknown) =>
    keep(mapTensors(value, (x) => like ? uploaded(x.detach(), like.backend) : x.detach()));

  const visit = (node: unknown, saved: unknown, path: KeyPath): void => {
    if (!isNode(node) || !isNode(saved) || isTransient(node)) return;
    const added = keysOf(node).filter((key) => rolesOf(node)?.get(key) === "added");
    if (!added.some((key) => hasChild(saved, key))) {
      for (const key of added) passBy(node, saved, [...path, key], standInFor(childOf(node, key), saved));
    }
    for (const key of new Set([...keysOf(saved), ...keysOf(node)])) {
      const below = [...path, key];
      const [, role = rolesOf(node)?.get(key), whole = true] = listed.get(nameOf(below)) ?? [];
      if (isWritten(role)) restore(node, saved, below, role, whole);
      // It may have been trained, so the model needs its value, but no optimiser's record of it.
      else if (role === "retired" && isTensor(childOf(saved, key))) restore(node, saved, below, "state", true);
      else if (role === "retired") passBy(saved, saved, below, UNSAVED);
      else if (hasChild(node, key) && hasChild(saved, key)) visit(childOf(node, key), childOf(saved, key), below);
    }
  };

  const passBy = (holder: object, saved: object, path: KeyPath, standIn: unknown): void => {
    for (const name of tensorsBelow(childOf(holder, path.at(-1)), path).keys()) replaced.add(name);
    setChild(saved, path.at(-1), standIn);
  };

  const restore = (node: object, saved: object, path: KeyPath, role: Role, whole: boolean): void => {
    const key = path.at(-1);
    const value = childOf(saved, key);
    const targets = tensorsBelow(childOf(node, key), path);
    const sources = tensorsBelow(value, path);
    const names = [...targets.keys(), ...sources.keys()];
    changes.push(() => setRole(node, key, role));
    const onBothSides = hasChild(node, key) && hasChild(saved, key);
    if (onBothSides && names.every((name) => fits(targets.get(name), sources.get(name)))) return;
    // What may be parameters is never passed by, so the mismatch is reported.
    if (role === "kept" && !whole) return;
    for (const name of names) replaced.add(name);
    if (!hasChild(saved, key)) changes.push(() => removeChild(node, key));
    else if (whole && isWhole(childOf(node, key))) changes.push(() => setChild(node, key, placed(value)));
    setChild(saved, key, UNSAVED);
  };

  visit(into, stored, []);
  return { replaced, changes };
}
