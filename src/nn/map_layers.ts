// Replacing the layers of a model.
import { checkFunction, describe, fail } from "../errors.ts";
import { copy } from "../tensor/trees.ts";
import { copyTree } from "../tree/copy.ts";
import { childOf, isNode, type KeyPath, keysOf, setChild, showPath } from "../tree/node.ts";
import { fold } from "../tree/walk.ts";
import { Layer } from "./layer.ts";

/** @internal */
export type Callable = (...args: never[]) => unknown;

/** Only a layer can stand for another in a closure. So where a plain function replaces one, closures get this. */
class FunctionLayer extends Layer {
  constructor(readonly fn: Callable) {
    super();
  }

  forward(...args: never[]): unknown {
    return this.fn(...args);
  }
}

const unwrapped = (part: unknown) => part instanceof FunctionLayer ? part.fn : part;

/** The path to each node's first place. */
function pathsIn(tree: unknown): Map<object, KeyPath> {
  const paths = new Map<object, KeyPath>();
  fold<void>(tree, {
    leaf() {},
    node: (node, _keys, _children, path) => void (paths.has(node) || paths.set(node, [...path])),
  });
  return paths;
}

/**
 * A copy of `model` with `f(layer, path)` in place of each layer, the model itself included. Inner layers come first, and
 * what `f` returns is not looked into. `f` gets the copy's layer, so it may change that. Ties are kept: a layer that
 * stands in two places is given once, with the first path. The result is typed as `model` is.
 *
 * ```ts
 * const model = new Chain(new Dense(2, 3, relu), new Dropout(0.5), new Dense(3, 1));
 * const gentler = mapLayers((layer) => layer instanceof Dropout ? new Dropout(0.1) : layer, model);
 * ```
 */
export function mapLayers<Model>(f: (layer: Layer, path: KeyPath) => Layer | Callable, model: Model): Model {
  if (isNode(f as unknown)) fail("mapLayers", "the function comes first, then the model");
  checkFunction("mapLayers", "the first argument", f);
  if (!isNode(model)) fail("mapLayers", `expected a model or a tree of layers, got ${describe(model)}`);
  // In a finished copy, closures already work on its own tensors, so `f` may call a layer or take it apart.
  const source = copy(model);
  const paths = pathsIn(source);
  const results = new Map<unknown, object>();

  const replacementOf = (layer: Layer, path: KeyPath): Layer => {
    const result = f(layer, path);
    if (result instanceof Layer) return result;
    if (typeof result === "function") return new FunctionLayer(result);
    const got = `got ${describe(result)} for ${showPath(path)}`;
    return fail("mapLayers", `the function must return a layer or a function, ${got}; to keep a layer, return it`);
  };
  const replace = (node: object, original: object) => {
    for (const key of keysOf(node)) setChild(node, key, unwrapped(childOf(node, key)));
    results.set(original, node instanceof Layer ? replacementOf(node, paths.get(original)!) : node);
    return results.get(original)!;
  };
  const isDone = (node: object) => results.has(node);
  return unwrapped(copyTree(source, (leaf) => results.get(leaf) ?? leaf, { replace, stopAt: isDone })) as Model;
}
