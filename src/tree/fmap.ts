import { checkFunction, describe, fail } from "../errors.ts";
import { copyTree } from "./copy.ts";
import { childOf, hasChild, isNode, type KeyPath, showPath } from "./node.ts";
import { forEachLeaf } from "./walk.ts";

/** What stands at `path` in a companion tree. A null on the way stands for every leaf below it. */
function companionAt(tree: unknown, path: KeyPath, position: number): unknown {
  return path.reduce((part, key, depth) => {
    if (part === null) return null;
    if (isNode(part) && hasChild(part, key)) return childOf(part, key);
    return fail(
      "fmap",
      `tree ${position} has no ${showPath(path.slice(0, depth + 1))}, where it has ${describe(part)}`,
    );
  }, tree);
}

/** The first path of `tree` to something other than null that `reference` does not have. */
export function findExtraPath(tree: unknown, reference: unknown): KeyPath | undefined {
  let extra: KeyPath | undefined;
  forEachLeaf(tree, (leaf, path) => {
    if (extra || leaf === null || leaf === undefined) return;
    let part = reference;
    for (let depth = 0; depth < path.length && !extra; depth++) {
      if (isNode(part) && hasChild(part, path[depth])) part = childOf(part, path[depth]);
      else extra = path.slice(0, depth + 1);
    }
  });
  return extra;
}

/**
 * A copy of `tree` with `f(leaf)` in place of every leaf: tensors, but also numbers, functions and null. Classes
 * and ties are kept. `f` also gets what `others` have at the same place, or null below a null.
 *
 * ```ts
 * const model = new Dense(2, 1);
 * const [grad] = gradient((m) => m(ones([2])).sum(), model);
 * fmap((x, dx) => x instanceof Tensor && dx instanceof Tensor ? x.sub(dx.mul(0.01)) : x, model, grad);
 * ```
 */
export function fmap<Tree>(
  f: (leaf: unknown, ...others: unknown[]) => unknown,
  tree: Tree,
  ...others: unknown[]
): Tree {
  checkFunction("fmap", "the first argument", f);
  const results = new Map<unknown, unknown>();
  // Both checks come first, so that `f` is not called for trees that do not match.
  others.forEach((other, i) => {
    forEachLeaf(tree, (_, path) => void companionAt(other, path, i + 2));
    const extra = findExtraPath(other, tree);
    if (extra) fail("fmap", `tree ${i + 2} has ${showPath(extra)}, which the first does not`);
  });
  return copyTree(tree, (leaf, path) => {
    if (results.has(leaf)) return results.get(leaf);
    const result = f(leaf, ...others.map((other, i) => companionAt(other, path, i + 2)));
    if (typeof leaf === "object" && leaf !== null) results.set(leaf, result);
    return result;
  });
}
