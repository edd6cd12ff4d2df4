// Restores what is not a tensor: counters, settings, lists and random streams.
import { describe, fail } from "../errors.ts";
import { forgetUnreadSteps } from "../optim/counts.ts";
import { isParameterState } from "../optim/state.ts";
import { builtInClassOf, isA, isPlainObject } from "../realms.ts";
import { isTensor } from "../tensor/handle.ts";
import { Rng } from "../tensor/random.ts";
import { copyTree } from "../tree/copy.ts";
import {
  childOf,
  hasChild,
  isContainer,
  isNode,
  type Key,
  type KeyPath,
  keysOf,
  setChild,
  showPath,
} from "../tree/node.ts";
import { fold } from "../tree/walk.ts";
import { isTransient, type Mismatch, namedTensors, nameOf } from "./names.ts";
import { isUnsaved, UNSAVED } from "./outline.ts";

/** Whether a file can hold all of a value, with no tensors. Such a value is replaced whole, whatever its length. */
function holdsOnlyData(value: unknown, known: Map<unknown, boolean>): boolean {
  return known.get(value) ?? fold<boolean>(value, {
    leaf: (leaf) => !(isTensor(leaf) || leaf instanceof Rng || leaf === UNSAVED || isUnsaved(leaf)),
    node: (node, _keys, children) => known.set(node, children.every(Boolean)).get(node)!,
    stopAt: (node) => !isContainer(node),
  });
}

/** Whether a part that only one side has is for this file to report. Tensors are reported by name, and code never. */
function isPlainPart(part: unknown): boolean {
  return part !== UNSAVED && (isNode(part) || !isUnsaved(part)) && namedTensors("load", part).size === 0;
}

const isBlank = (container: object, key: Key) => isPlainObject(container) && childOf(container, key) === null;

function areAlike(current: unknown, saved: unknown): boolean {
  return isContainer(current) && isContainer(saved) && builtInClassOf(current) === builtInClassOf(saved);
}

function refill(container: object, saved: object): void {
  if (Array.isArray(container)) container.length = 0;
  else if (isA("Map", container)) container.clear();
  else for (const key of Object.keys(container)) Reflect.deleteProperty(container, key);
  for (const key of keysOf(saved)) setChild(container, key, childOf(saved, key));
}

/** Compares `into` with the tree from a file. Nothing changes until the `changes` are called. */
export function planPlainValues(
  operation: string,
  into: unknown,
  stored: unknown,
): Mismatch & { changes: (() => void)[] } {
  const changes: (() => void)[] = [];
  const missing: string[] = [];
  const unused: string[] = [];
  const known = new Map<unknown, boolean>();
  const isData = (value: unknown) => holdsOnlyData(value, known);

  const restoreChild = (parent: object, key: Key, saved: unknown, path: KeyPath) => {
    let current = childOf(parent, key);
    if (isParameterState(parent) && key === "rule") {
      // One rule serves many parameters, whose saved settings may differ.
      const own = current = copyTree(current, (leaf) => leaf);
      changes.push(() => setChild(parent, key, own));
    }
    if (isParameterState(parent) && key === "state") changes.push(() => forgetUnreadSteps(current));
    const inPlace = isContainer(parent) && areAlike(current, saved);
    if (!inPlace && isData(current) && isData(saved)) changes.push(() => setChild(parent, key, saved));
    else if (current === null && saved instanceof Rng) changes.push(() => setChild(parent, key, saved));
    else restore(current, saved, path);
  };

  const restore = (current: unknown, saved: unknown, path: KeyPath): void => {
    // Tensors are matched by name, and code stays as the program has it.
    if (isTensor(current) || isTensor(saved) || saved === UNSAVED || isTransient(current)) return;
    if (current instanceof Rng && saved instanceof Rng) return void changes.push(() => Object.assign(current, saved));
    if (!isNode(current) || !isNode(saved)) {
      fail(operation, `${showPath(path)} is ${describe(current)}, but the file has ${describe(saved)} there`);
    }
    if (areAlike(current, saved) && path.length > 0 && isData(current) && isData(saved)) {
      return void changes.push(() => refill(current, saved));
    }
    for (const key of keysOf(current)) {
      if (hasChild(saved, key)) restoreChild(current, key, childOf(saved, key), [...path, key]);
      // A class may have gained a setting since the file was written. That keeps its value, as does its null in an optimiser's state.
      else if (isContainer(current) && !isBlank(current, key) && isPlainPart(childOf(current, key))) {
        missing.push(nameOf([...path, key]));
      }
    }
    for (const key of keysOf(saved)) {
      const value = childOf(saved, key);
      const isAbsence = value === null && !isContainer(current);
      if (!hasChild(current, key) && isPlainPart(value) && !isAbsence) unused.push(nameOf([...path, key]));
    }
  };

  restore(into, stored, []);
  return { changes, missing, unused };
}
