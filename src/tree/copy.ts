// Copies of models. A closure, such as an arrow field, cannot be copied, and goes on holding the original's parts.
// So in a copy it runs with those parts standing for their counterparts.
import { context, enter, type Substitution } from "../context.ts";
import { InputError } from "../errors.ts";
import { type AnyFunction, isClosure } from "./closures.ts";
import { childOf, classCopy, deleteChild, type Key, keysOf, setChild } from "./node.ts";
import { actualsOf, isRedirectable, type Redirectable, redirecting } from "./redirect.ts";
import { type Fold, fold, holds, type Visitor } from "./walk.ts";

/** From the nodes and tensors of a tree to those of its copy. */
type Counterparts = Map<object, object>;

interface ClosureCopy {
  readonly closure: AnyFunction;
  /** The nodes that it was found in, any of which may be its `this`, each with its copy and not what replaced that. */
  readonly owners: readonly (readonly [original: object, copy: object])[];
  readonly counterparts: Counterparts;
}

const closureCopies = new WeakMap<object, ClosureCopy>();

/** The function that the user wrote, where `fn` is its counterpart in a copy. */
export function originalOf(fn: AnyFunction): AnyFunction {
  return closureCopies.get(fn)?.closure ?? fn;
}

function fieldsOf(node: object): Map<Key, unknown> {
  return new Map(keysOf(node).map((key) => [key, childOf(node, key)]));
}

/** Makes in `node` the changes that lead from `before` to `after`. */
function patch(node: object, before: Map<Key, unknown>, after: Map<Key, unknown>): void {
  for (const key of before.keys()) if (!after.has(key)) deleteChild(node, key);
  for (const [key, value] of after) {
    if (!before.has(key) || !Object.is(before.get(key), value)) setChild(node, key, value);
  }
}

/** While it lasts, `original` has the fields of `copy`. What is written to them goes to `copy`. */
class FieldSwap implements Substitution {
  readonly outer = context.substitution;
  readonly depth: number = (this.outer?.depth ?? 0) + 1;
  #own = new Map<Key, unknown>();
  #swappedIn = new Map<Key, unknown>();

  constructor(readonly original: object, readonly copy: object) {}

  begin(): void {
    this.#own = fieldsOf(this.original);
    this.#swappedIn = fieldsOf(this.copy);
    patch(this.original, this.#own, this.#swappedIn);
  }

  end(): void {
    const written = fieldsOf(this.original);
    patch(this.copy, this.#swappedIn, written);
    patch(this.original, written, this.#own);
  }
}

/** The copy whose fields `original` has just now, if any. */
function swappedInto(original: object): object | undefined {
  for (let substitution = context.substitution; substitution; substitution = substitution.outer) {
    if (substitution instanceof FieldSwap && substitution.original === original) return substitution.copy;
  }
}

function withFieldsOf<T>(original: object, copy: object, fn: () => T): T {
  if (swappedInto(original) === copy || Object.isFrozen(original)) return fn();
  return enter({ ...context, substitution: new FieldSwap(original, copy) }, fn);
}

function copyClosure(closureCopy: ClosureCopy): AnyFunction {
  const { closure, owners, counterparts } = closureCopy;
  let sources: Redirectable[] | undefined;
  let targets: Redirectable[];
  const apply = (_: unknown, self: unknown, args: unknown[]) => {
    if (!sources) {
      sources = [...counterparts.keys()].filter(isRedirectable).filter((x) => isRedirectable(counterparts.get(x)));
      targets = sources.map((source) => counterparts.get(source) as Redirectable);
    }
    const callWithin = (depth: number): unknown =>
      depth < owners.length
        ? withFieldsOf(...owners[depth], () => callWithin(depth + 1))
        : redirecting(sources!, actualsOf(targets), () => Reflect.apply(closure, self, args));
    const result = callWithin(0);
    return counterparts.get(result as object) ?? result;
  };
  const fn = new Proxy<AnyFunction>(closure, { apply });
  closureCopies.set(fn, closureCopy);
  return fn;
}

/** Replaces each closure at `places`, given as a node of the copy and a key, with one that works on the copy. */
function copyClosures(
  places: readonly [object, Key][],
  owners: Map<unknown, object[]>,
  counterparts: Counterparts,
  copies: Counterparts,
) {
  // A copy of a copy answers to the first original, so that a long line of copies holds none of those between.
  const onwards = new Map<Counterparts, Counterparts>();
  const continued = (earlier: ClosureCopy): ClosureCopy => {
    if (!onwards.has(earlier.counterparts)) {
      const pairs = [...earlier.counterparts].map(([first, last]) => [first, counterparts.get(last) ?? last] as const);
      onwards.set(earlier.counterparts, new Map(pairs));
    }
    const owners = earlier.owners.map(([first, last]) => [first, copies.get(last) ?? last] as const);
    return { ...earlier, owners, counterparts: onwards.get(earlier.counterparts)! };
  };
  const replacements = new Map<unknown, AnyFunction>();
  for (const [closure, nodes] of owners as Map<AnyFunction, object[]>) {
    const earlier = closureCopies.get(closure);
    const pairs = nodes.map((node) => [node, copies.get(node)!] as const);
    replacements.set(closure, copyClosure(earlier ? continued(earlier) : { closure, owners: pairs, counterparts }));
  }
  for (const [node, key] of places) {
    // What `replace` put there is no closure of the original's.
    const replacement = replacements.get(childOf(node, key));
    if (replacement) setChild(node, key, replacement);
  }
}

export interface CopyOptions extends Pick<Fold<unknown>, "stopAt"> {
  /** Gives what takes the place of a node's copy. */
  replace?(copy: object, original: object): object;
}

/** A tree of the same classes with new leaves, which shares no node with `tree`. Nodes that were one still are. */
export function copyTree<T>(tree: T, newLeaf: Visitor<unknown>, { stopAt, replace }: CopyOptions = {}): T {
  const counterparts: Counterparts = new Map();
  const owners = new Map<unknown, object[]>();
  const places: [object, Key][] = [];
  const closuresBelow = new Map<unknown, Set<unknown>>();
  const copies = new Map<object, object>();
  let hasRedirectables = false;

  const leaf: Visitor<unknown> = (value, path, trainable) => {
    const result = newLeaf(value, path, trainable);
    if (isRedirectable(value) && isRedirectable(result)) {
      counterparts.set(value, result);
      hasRedirectables = true;
    } else if (result === value && isClosure(value) && !owners.has(value)) {
      owners.set(value, []);
      closuresBelow.set(value, new Set([value]));
    }
    return result;
  };
  const node = (original: object, keys: Key[], children: unknown[]) => {
    const known = copies.get(original);
    if (known && holds(known, keys, children)) return counterparts.get(original);
    const copy = classCopy(original, keys, children);
    if (owners.size > 0) {
      const closures = new Set(keys.flatMap((key) => [...closuresBelow.get(childOf(original, key)) ?? []]));
      closuresBelow.set(original, closures);
      keys.forEach((key, i) => owners.has(children[i]) && places.push([copy, key]));
      if (!Array.isArray(original)) closures.forEach((closure) => owners.get(closure)!.push(original));
    }
    copies.set(original, copy);
    hasRedirectables ||= isRedirectable(original);
    counterparts.set(original, replace?.(copy, original) ?? copy);
    return counterparts.get(original);
  };

  const result = fold(tree, { leaf, node, stopAt }) as T;
  if (hasRedirectables) copyClosures(places, owners, counterparts, copies);
  return result;
}

/** What each engine says of an object that lacks a private member. */
const MISSING_PRIVATE = /private (member|field|method|name)|Receiver must be an instance/i;

/** `error`, or if it comes of a private member that a copy or a proxy lacks, one that says so. */
export function explainPrivate(error: unknown): unknown {
  if (!(error instanceof TypeError && MISSING_PRIVATE.test(error.message))) return error;
  const cause = "A copy of a model, such as gpu, f64, fmap or updated makes, has no #private fields or methods, " +
    "and nor has the model that a loss is given, outside its own methods";
  return new InputError(`${cause}. Make them ordinary members (${error.message})`, { cause: error });
}
