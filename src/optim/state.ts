// Optimiser state, as a tree in the shape of the model.
import type { Mirror } from "../autodiff/gradient.ts";
import { describe, fail, refuseExtra, showList } from "../errors.ts";
import { Embedding } from "../nn/layers/embedding.ts";
import { isTensor, scope } from "../tensor/handle.ts";
import { sameShape } from "../tensor/shape.ts";
import { untracked } from "../tensor/tape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { isParameter, mapTensors } from "../tensor/trees.ts";
import { copyTree } from "../tree/copy.ts";
import { getKeyPath } from "../tree/key_path.ts";
import { childOf, isNode, type KeyPath, showPath } from "../tree/node.ts";
import { rolesOf } from "../tree/roles.ts";
import { fold, forEachLeaf, mirror } from "../tree/walk.ts";
import { copyCounts, hasUnreadSteps } from "./counts.ts";
import { checkRule, isRule, type Rule } from "./rule.ts";
import { checkSparseRule } from "./sparse.ts";
import { compacted } from "./uniform.ts";

/** The optimiser's record of one parameter. */
export class ParameterState<R extends Rule = Rule> {
  /** Whether `update` passes this parameter by. */
  frozen = false;
  /** Whether `update` passes by the rows whose gradient is zero, as for a sparse `Embedding`. */
  sparse = false;
  /** While a schedule holds every rate at zero, this one's ratio to the largest. @internal */
  share: number | null = null;

  /** Made by `setup`. */
  constructor(
    /** The rule, with its settings as adjusted. */
    public rule: R,
    /** What the rule remembers between steps. */
    public state: ReturnType<R["init"]>,
    /** The parameter's shape. */
    readonly shape: readonly number[],
  ) {}
}

/** What `setup` returns: the model's shape, with a `ParameterState` at each parameter and null at other leaves. */
export type OptimiserState<Model, R extends Rule = Rule> = Mirror<Model, ParameterState<R>>;

export function isParameterState(node: unknown): node is ParameterState {
  return node instanceof ParameterState;
}

/** A tree with its own handle on each tensor, so that assigning to one or releasing it affects nobody else. */
export function ownCopy<T>(tree: T): T {
  return mapTensors(tree, (x) => x.alias(), isRule);
}

/** `ownCopy` of an optimiser's state, which also learns what became of a GPU's unread steps. */
export function copyOfState<T>(state: T): T {
  const copy = ownCopy(state);
  const node = (original: object, _keys: unknown, _children: unknown, path: KeyPath) =>
    hasUnreadSteps(original) ? copyCounts(original, getKeyPath(copy, path) as object) : undefined;
  fold<void>(state, { leaf() {}, node, stopAt: isRule });
  return copy;
}

/** A rule's state with a handle of its own at every place, even where the rule used one tensor twice. */
export function untied<T>(state: T): T {
  return copyTree(state, (leaf) => isTensor(leaf) ? leaf.alias() : leaf);
}

/** What a rule of the user's fills with one value is stored once too, if it is on the CPU. */
function initialState(rule: Rule, x: Tensor): unknown {
  return scope(() => copyTree(rule.init(x.detach()), (leaf) => isTensor(leaf) ? compacted(leaf).alias() : leaf));
}

/**
 * Prepares `rule` for every trainable float tensor in `model`, and returns a tree of states in the same shape.
 * Tied tensors share one state. A state takes no room until its parameter's first step, so what is frozen costs nothing.
 *
 * For a rule of your own, that holds on the CPU, for each tensor that its `init` fills with one value. In float32, the
 * built-in rules' moving averages drop to zero rather than become denormal, which would slow late training.
 *
 * ```ts
 * const model = new Dense(3, 1);
 * const state = setup(new Adam(0.01), model);
 * ```
 */
export function setup<R extends Rule, Model>(rule: R, model: Model): OptimiserState<Model, R> {
  refuseExtra("setup", arguments, 2, "several models go in one array");
  if (isRule(model) && !isRule(rule)) fail("setup", "the rule comes first, then the model");
  checkRule("setup", rule);
  const states = new Map<Tensor, ParameterState>();
  const stateOf = (leaf: unknown, path: KeyPath, trainable: boolean) => {
    if (!isParameter(leaf, trainable)) return null;
    if (!states.has(leaf)) {
      states.set(leaf, new ParameterState<Rule>(rule, initialState(rule, leaf), leaf.shape));
    }
    const owner = getKeyPath(model, path.slice(0, -1));
    if (owner instanceof Embedding && owner.sparse && path.at(-1) === "weight") {
      checkSparseRule(rule, path);
      states.get(leaf)!.sparse = true;
    }
    return states.get(leaf);
  };
  const tree = untracked(() => scope(() => mirror(model, stateOf)));
  if (states.size > 0) return tree as OptimiserState<Model, R>;
  return fail(
    "setup",
    `there is nothing trainable in ${describe(model)}. Parameters are float tensors in ordinary fields, arrays and ` +
      "Maps; those in a closure or in #private fields cannot be seen, unless listed with params(…)",
  );
}

/** A parameter with its state, and every place where the model has it. */
export interface Slot {
  readonly x: Tensor;
  readonly record: ParameterState;
  readonly paths: KeyPath[];
}

/** Whether `path` leads through a field that the model filled with `keep` while it ran. */
function wasKept(model: unknown, path: KeyPath): boolean {
  let node = model as object;
  for (const key of path) {
    if (rolesOf(node)?.get(key) === "kept") return true;
    node = childOf(node, key) as object;
  }
  return false;
}

/** Inside `vmap`, the state may be that of the whole stack of which `x` is one member. */
function isMadeFor({ shape }: ParameterState, { view }: Tensor): boolean {
  if (sameShape(shape, view.shape)) return true;
  const stacked = shape.length - view.shape.length;
  return stacked > 0 && stacked <= (view.storage.levels?.length ?? 0) && sameShape(shape.slice(stacked), view.shape);
}

/** Pairs the parameters of `model` with their states, or throws if the two trees do not belong together. */
export function slotsOf(operation: string, state: unknown, model: unknown): Slot[] {
  if (isRule(state)) fail(operation, "expected the state from setup(rule, model), got the rule itself");
  const slots = new Map<Tensor | ParameterState, Slot>();
  const list: Slot[] = [];
  const refuse = (problem: string) =>
    fail(operation, `${problem}; make the state with setup(rule, model) for this model`);
  forEachLeaf(model, (x, path, trainable) => {
    if (!isParameter(x, trainable)) return;
    let record = state;
    for (const key of path) record = isNode(record) ? childOf(record, key) : undefined;
    const fits = isParameterState(record) && isMadeFor(record, x);
    if (!fits && wasKept(model, path)) return;
    if (!isParameterState(record)) return refuse(`the state has nothing for ${showPath(path)}`);
    if (!fits) {
      refuse(`${showPath(path)} is ${showList(x.shape)}, but its state is for ${showList(record.shape)}`);
    }
    const slot = slots.get(x);
    if (slot !== slots.get(record)) refuse(`${showPath(path)} is tied in only one of the model and the state`);
    if (slot) return void slot.paths.push([...path]);
    list.push({ x, record, paths: [[...path]] });
    slots.set(x, list[list.length - 1]).set(record, list[list.length - 1]);
  });
  return list.length > 0 ? list : fail(operation, `there is nothing trainable in ${describe(model)}`);
}
