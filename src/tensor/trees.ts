// Working with all the tensors of a tree at once.
import { type DType, isFloat } from "../backend/dtype.ts";
import { sizeOf } from "../backend/view.ts";
import { checkOptions, describe, fail, refuseSecond, showList } from "../errors.ts";
import { builtInClassOf, isA } from "../realms.ts";
import { copyTree } from "../tree/copy.ts";
import { childOf, isNode, type KeyPath, keysOf } from "../tree/node.ts";
import { forEachLeaf } from "../tree/walk.ts";
import { tensor, type TensorLike, zeros } from "./create.ts";
import { isTensor, scope } from "./handle.ts";
import { concat } from "./ops/slicing.ts";
import { isTracked } from "./tape.ts";
import type { Tensor } from "./tensor.ts";
import { firstValueOver, isUniform } from "./uniform.ts";

export function isParameter(leaf: unknown, trainable: boolean): leaf is Tensor {
  return trainable && isTensor(leaf) && isFloat(leaf.dtype);
}

/** A copy of `tree` with `f` of each tensor in its place. Tied tensors stay tied. */
export function mapTensors<Tree>(tree: Tree, f: (x: Tensor) => Tensor, stopAt?: (node: object) => boolean): Tree {
  const results = new Map<Tensor, Tensor>();
  const mapped = (leaf: unknown) => {
    if (!isTensor(leaf)) return leaf;
    if (!results.has(leaf)) results.set(leaf, f(leaf));
    return results.get(leaf);
  };
  return copyTree(tree, mapped, { stopAt });
}

/** The float tensors of `tree` that train, in order, tied ones once. */
export function trainables(tree: unknown, options?: { path?: false }): Tensor[];
/** With `{ path: true }`, each comes with the path to its first place. */
export function trainables(tree: unknown, options: { path: true }): [KeyPath, Tensor][];
export function trainables(tree: unknown, options: { path?: boolean } = {}): Tensor[] | [KeyPath, Tensor][] {
  checkOptions("trainables", options, ["path"]);
  const paths = new Map<Tensor, KeyPath>();
  forEachLeaf(tree, (leaf, path, trainable) => {
    if (isParameter(leaf, trainable) && !paths.has(leaf)) paths.set(leaf, [...path]);
  });
  return options.path ? Array.from(paths, ([x, path]): [KeyPath, Tensor] => [path, x]) : [...paths.keys()];
}

/** Makes models from flat vectors of parameters. */
export interface Restructure<Model> {
  /** A model like the original, with these parameters. What does not train is shared with the original. */
  (flat: Tensor | TensorLike): Model;
  /** Calls that model on `x`. */
  (x: Tensor | TensorLike, flat: Tensor | TensorLike): Tensor;
  /** The number of parameters. */
  readonly length: number;
}

/**
 * The trainable parameters of `model` as one vector, each row-major and tied ones once, and a function that
 * makes a model from such a vector. Both directions are differentiable.
 *
 * ```ts
 * const [flat, rebuild] = destructure(new Dense(2, 1));
 * gradient((p) => rebuild(p)(ones([2])).sum(), flat); // [1, 1, 1]
 * ```
 */
export function destructure<Model>(model: Model): [flat: Tensor, rebuild: Restructure<Model>] {
  const parameters = trainables(model);
  const shapes = parameters.map((x) => x.shape);
  const sizes = shapes.map((shape) => sizeOf(shape));
  const flat = scope(() => parameters.length > 0 ? concat(parameters.map((x) => x.reshape([-1]))) : zeros([0]));
  const { size, dtype } = flat;
  const template = mapTensors(model, (x) => x);
  const build = (given: Tensor | TensorLike) =>
    scope(() => {
      const vector = isTensor(given) ? given : tensor(given, { dtype });
      if (vector.rank !== 1 || vector.size !== size) {
        fail("rebuild", `expected a vector of ${size}, got ${showList(vector.shape)}`);
      }
      const parts = new Map(
        vector.split(sizes).map((part, i) => [parameters[i], part.reshape(shapes[i]).cast(parameters[i].dtype)]),
      );
      return mapTensors(template, (x) => parts.get(x) ?? x);
    });
  const restructure = (first: Tensor, second?: Tensor) =>
    second === undefined ? build(first) : scope(() => (build(second) as (x: Tensor) => Tensor)(first));
  return [flat, Object.defineProperty(restructure, "length", { value: size }) as Restructure<Model>];
}

function castFloats<Tree>(tree: Tree, dtype: DType): Tree {
  const cast = (x: Tensor) => x.cast(isFloat(x.dtype) ? dtype : x.dtype);
  const castOnce = (x: Tensor) => scope(() => firstValueOver(cast(firstValueOver(x, [])), x.shape));
  return mapTensors(tree, (x) => isUniform(x) && !isTracked(x) ? castOnce(x) : cast(x));
}

/** A copy of a model or any tree with every float tensor as float32. */
export function f32<Tree>(tree: Tree): Tree {
  refuseSecond("f32", arguments, "several go in one array");
  return castFloats(tree, "float32");
}

/** A copy of a model or any tree with every float tensor as float64, which only the CPU has. */
export function f64<Tree>(tree: Tree): Tree {
  refuseSecond("f64", arguments, "several go in one array");
  return castFloats(tree, "float64");
}

/**
 * A copy of a model or any tree, on the same device, that nothing done to the original changes. Classes and ties are kept.
 * Random streams and marked leaves are shared. Memory is not copied until one of the two is written to.
 */
export function copy<Tree>(tree: Tree): Tree {
  const copies = new Map<unknown, unknown>();
  const copyOfLeaf = (leaf: unknown) => {
    if (isTensor(leaf)) return leaf.detach();
    if (isA("Promise", leaf)) fail("copy", `expected a model or a tree, got ${describe(leaf)}`);
    if (isA("Set", leaf)) return new Set(leaf);
    return ArrayBuffer.isView(leaf) || builtInClassOf(leaf) === "Date" ? structuredClone(leaf) : leaf;
  };
  return copyTree(tree, (leaf) => {
    if (typeof leaf !== "object") return leaf;
    if (!copies.has(leaf)) copies.set(leaf, copyOfLeaf(leaf));
    return copies.get(leaf);
  });
}

/** The first tensor in `tree`, found without walking the rest. */
export function firstTensorIn(tree: unknown): Tensor | undefined {
  if (!isNode(tree)) return isTensor(tree) ? tree : undefined;
  for (const key of keysOf(tree)) {
    const found = firstTensorIn(childOf(tree, key));
    if (found) return found;
  }
}
