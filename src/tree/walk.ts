// The one walk over trees. It knows nothing of tensors.
import { describe, fail } from "../errors.ts";
import { isA } from "../realms.ts";
import { childOf, classCopy, hasChild, isNode, type Key, type KeyPath, keysOf, plainCopy, showPath } from "./node.ts";
import { rolesOf } from "./roles.ts";

/** No model is this deep, and a much deeper walk would overflow the stack. */
export const MAX_DEPTH = 1000;

/** `path` is reused as the walk goes on: copy it to keep it. */
export type Visitor<T> = (leaf: unknown, path: KeyPath, trainable: boolean) => T;

export interface Fold<T> {
  leaf: Visitor<T>;
  node(node: object, keys: Key[], children: T[], path: KeyPath): T;
  /** Nodes to treat as leaves in this walk. */
  stopAt?(node: object): boolean;
}

function trainableFields(node: object, path: KeyPath): readonly Key[] | undefined {
  const { trainable } = node as { trainable?: unknown };
  if (typeof trainable !== "function") return undefined;
  const fields: unknown = trainable.call(node);
  if (!Array.isArray(fields)) fail(`trainable() at ${showPath(path)}`, `expected field names, got ${describe(fields)}`);
  for (const field of fields) {
    if (hasChild(node, field)) continue;
    fail(`trainable() at ${showPath(path)}`, `${describe(field)} is not among the fields ${keysOf(node).join(", ")}`);
  }
  return fields;
}

/** Depth first, in key order. A part that stands in two places is visited in both. */
export function fold<T>(tree: unknown, folder: Fold<T>): T {
  const path: Key[] = [];
  const ancestors: object[] = [];
  const visit = (value: unknown, trainable: boolean): T => {
    if (!isNode(value) || folder.stopAt?.(value)) return folder.leaf(value, path, trainable);
    if (ancestors.includes(value)) {
      const ancestor = showPath(path.slice(0, ancestors.indexOf(value)));
      fail("A tree cannot have a cycle", `${showPath(path)} leads back to ${ancestor}. Use markLeaf to hide the link`);
    }
    if (ancestors.push(value) > MAX_DEPTH) fail("A tree is too deep", `the limit is ${MAX_DEPTH} levels`);
    const keys = keysOf(value);
    const fields = trainable ? trainableFields(value, path) : undefined;
    const roles = rolesOf(value);
    const children: T[] = [];
    for (const key of keys) {
      path.push(key);
      const role = roles?.get(key);
      children.push(
        visit(childOf(value, key), trainable && role !== "fixed" && (fields?.includes(key) ?? role !== "state")),
      );
      path.pop();
    }
    ancestors.pop();
    return folder.node(value, keys, children, path);
  };
  return visit(tree, true);
}

export function forEachLeaf(tree: unknown, leaf: Visitor<void>, stopAt?: (node: object) => boolean): void {
  fold(tree, { leaf, node() {}, stopAt });
}

/** The same structure in arrays, Maps and plain objects. */
export function mirror(tree: unknown, leaf: Visitor<unknown>): unknown {
  return fold(tree, { leaf, node: plainCopy });
}

/** Whether `node` has these children. */
export function holds(node: object, keys: readonly Key[], children: readonly unknown[]): boolean {
  return keys.every((key, i) => Object.is(childOf(node, key), children[i]));
}

/** Data of the same classes with new leaves, sharing the nodes in which none changed. For models, see `copyTree`. */
export function rebuild<T>(tree: T, leaf: Visitor<unknown>, stopAt?: (node: object) => boolean): T {
  const copies = new Map<object, object>();
  const node = (original: object, keys: Key[], children: unknown[]) => {
    if (holds(original, keys, children)) return original;
    let copy = copies.get(original);
    if (!copy || !holds(copy, keys, children)) copies.set(original, copy = classCopy(original, keys, children));
    return copy;
  };
  return fold(tree, { leaf, node, stopAt }) as T;
}

/**
 * Finds what `root` keeps alive. Unlike a fold, it allows cycles and looks inside Sets, Map keys and leaves.
 * `found` returns true for an object that needs no looking into.
 */
export function forEachReachable(root: unknown, found: (value: object) => boolean): void {
  const pending: object[] = [];
  let seen: Set<object> | undefined;
  const meet = (value: unknown) => {
    if (Object(value) !== value || found(value as object) || ArrayBuffer.isView(value)) return;
    if (value === root || seen?.has(value as object)) return;
    (seen ??= new Set()).add(value as object);
    pending.push(value as object);
  };
  if (Object(root) !== root || found(root as object) || ArrayBuffer.isView(root)) return;
  for (let next = root as object | undefined; next; next = pending.pop()) {
    if (!Array.isArray(next) && isA("Map", next)) { for (const key of next.keys()) meet(key); }
    const contents = Array.isArray(next)
      ? next
      : isA("Map", next) || isA("Set", next)
      ? next.values()
      : Object.values(next);
    for (const value of contents) meet(value);
  }
}
