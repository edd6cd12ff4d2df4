// Reading and writing one part of a tree.
import { describe, fail } from "../errors.ts";
import { isA } from "../realms.ts";
import { childOf, hasChild, isNode, type Key, type KeyPath, keysOf, setChild, showPath } from "./node.ts";

/** A field, or a getter of the node's class. Methods and JavaScript's own machinery are no part of a tree. */
function has(node: unknown, key: Key): node is object {
  if (!isNode(node)) return false;
  if (hasChild(node, key)) return true;
  if (isA("Map", node) || typeof key !== "string" || key in Function.prototype) return false;
  for (let owner = node; (owner = Object.getPrototypeOf(owner));) {
    if (Object.getOwnPropertyDescriptor(owner, key)?.get) return true;
  }
  return false;
}

function checkPath(operation: string, path: KeyPath): KeyPath {
  return Array.isArray(path)
    ? path
    : fail(operation, `a path is an array of keys, such as ["layers", 0], got ${describe(path)}`);
}

function follow(operation: string, tree: unknown, path: KeyPath): unknown {
  return path.reduce((part, key, depth) => {
    if (has(part, key)) return childOf(part, key);
    const found = isNode(part)
      ? `has ${keysOf(part).slice(0, 20).map(String).join(", ") || "no keys"}`
      : `is ${describe(part)}`;
    return fail(
      operation,
      `there is no ${showPath(path.slice(0, depth + 1))}: ${showPath(path.slice(0, depth))} ${found}`,
    );
  }, tree);
}

/** The part of `tree` at `path`, such as `["layers", 0, "weight"]`. Throws if there is none. */
export function getKeyPath(tree: unknown, path: KeyPath): unknown {
  return follow("getKeyPath", tree, checkPath("getKeyPath", path));
}

/** Whether `tree` has anything at `path`. */
export function hasKeyPath(tree: unknown, path: KeyPath): boolean {
  return checkPath("hasKeyPath", path).every((key) => has(tree, key) && (tree = childOf(tree, key), true));
}

/** Replaces the part of `tree` at `path`, in place. Throws if there is none. */
export function setKeyPath(tree: unknown, path: KeyPath, value: unknown): void {
  if (checkPath("setKeyPath", path).length === 0) fail("setKeyPath", "the root cannot be replaced");
  follow("setKeyPath", tree, path);
  setChild(follow("setKeyPath", tree, path.slice(0, -1)) as object, path.at(-1), value);
}
