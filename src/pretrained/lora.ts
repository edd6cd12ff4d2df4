// Adapting any model with LoRA.
import { checkCount, checkOptions, checkRange, describe, fail } from "../errors.ts";
import type { Layer } from "../nn/layer.ts";
import { CompactDense } from "../nn/layers/compact.ts";
import { Dense } from "../nn/layers/dense.ts";
import { LoraDense } from "../nn/layers/lora.ts";
import { WeightNorm } from "../nn/layers/weight_norm.ts";
import { mapLayers } from "../nn/map_layers.ts";
import { zeros } from "../tensor/create.ts";
import { isTensor, scope } from "../tensor/handle.ts";
import { rand } from "../tensor/random.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { getKeyPath } from "../tree/key_path.ts";
import { childOf, isNode, type KeyPath, showPath } from "../tree/node.ts";
import { setRole } from "../tree/roles.ts";
import { fold } from "../tree/walk.ts";
import { Pretrained } from "./model.ts";
import { placesIn } from "./names.ts";

/** The options of `lora`. */
export interface LoraOptions {
  /** The inner size of each adapter. Default 8. */
  rank?: number;
  /** An adapter's change is scaled by alpha / rank. Default 16. */
  alpha?: number;
  /** On each adapter's input, in training. Default 0. */
  dropout?: number;
  /**
   * The `Dense` layers to adapt: the names of their fields, or of their modules in a checkpoint, or else a test. The default is
   * attention's query and value projections, or every `Dense` if there is no attention.
   */
  layers?: readonly string[] | ((layer: Dense, path: KeyPath) => boolean);
}

/** A layer of a model, and what it is called. */
export interface Module {
  readonly layer: Layer;
  readonly path: KeyPath;
  /** Its names in a checkpoint, or failing that, its path. */
  readonly names: readonly string[];
  /** Whether it began at random on top of a pretrained model. */
  readonly isNew: boolean;
}

/** Each layer once, at its first place. */
export function modulesIn(model: unknown): Module[] {
  const paths = new Map<object, KeyPath>();
  const note = (node: object, _keys: unknown, _children: unknown, path: KeyPath) =>
    void (typeof node === "function" && !paths.has(node) && paths.set(node, [...path]));
  fold<void>(model, { leaf() {}, node: note });
  const named = new Map<unknown, Pick<Module, "names" | "isNew">>();
  for (const part of [...paths.keys()].filter((part) => part instanceof Pretrained)) {
    for (const { owner, key, names } of placesIn(part).filter(({ names }) => names.length > 0)) {
      named.set(childOf(owner, key), { names: part === model ? names : [], isNew: part.origin.fresh.has(names[0]) });
    }
  }
  return Array.from(paths, ([layer, path]) => {
    const { names = [], isNew = false } = named.get(layer) ?? {};
    return { layer: layer as Layer, path, names: names.length > 0 ? names : [path.map(String).join(".")], isNew };
  });
}

/** A subclass may compute anything, and `WeightNorm` replaces its layer's weight. */
export function isAdaptable(model: unknown, { layer, path }: Module): boolean {
  const isPlain = layer.constructor === Dense || layer instanceof CompactDense;
  return isPlain && !(getKeyPath(model, path.slice(0, -1)) instanceof WeightNorm);
}

export const endsWith = (name: string, ending: string): boolean => `.${name}`.endsWith(`.${ending}`);

const isCalled = ({ path, names }: Module, name: string) =>
  [showPath(path), ...names].some((own) => endsWith(own, name));

/** The projections of attention that are adapted by default. GPT-2 has one for all three roles. */
const QUERY_AND_VALUE = ["qProj", "vProj", "qkvProj"];

function chosenFrom(candidates: readonly Module[], layers: LoraOptions["layers"]): readonly Module[] {
  if (typeof layers === "function") return candidates.filter(({ layer, path }) => layers(layer as Dense, path));
  const called = (names: readonly string[]) =>
    candidates.filter((module) => names.some((name) => isCalled(module, name)));
  if (layers === undefined) return called(QUERY_AND_VALUE).length > 0 ? called(QUERY_AND_VALUE) : candidates;
  if (!Array.isArray(layers)) fail("lora", `layers must be a list of names or a function, got ${describe(layers)}`);
  const stray = layers.find((name) => called([name]).length === 0);
  if (stray === undefined) return called(layers);
  const known = new Set(candidates.map(({ path }) => String(path.at(-1))));
  return fail("lora", `no Dense is called ${describe(stray)}; they are called ${[...known].join(", ")}`);
}

/**
 * A copy of `model` with an adapter from `make` for each of `chosen`. Beside those, only the layers in `whole` train. The
 * weights' memory is shared.
 */
export function withAdapters<Model>(
  operation: string,
  model: Model,
  chosen: readonly Module[],
  whole: readonly Module[],
  make: (base: Dense, module: Module) => LoraDense,
): Model {
  if (modulesIn(model).some(({ layer }) => layer instanceof LoraDense)) {
    fail(operation, "the model has adapters already; start from its base, or from mergeLora(model)");
  }
  const byPath = new Map(chosen.map((module) => [showPath(module.path), module]));
  const adapt = (layer: Layer, path: KeyPath) =>
    byPath.has(showPath(path)) ? make(layer as Dense, byPath.get(showPath(path))!) : layer;
  const adapted = mapLayers(adapt, model);
  const training = new Set(whole.map(({ path }) => getKeyPath(adapted, path)));
  const fix = (node: object, keys: unknown[]) => {
    if (node instanceof LoraDense || training.has(node)) return;
    for (const key of keys) if (isTensor(childOf(node, key))) setRole(node, key, "fixed");
  };
  fold<void>(adapted, { leaf() {}, node: fix });
  return adapted;
}

/** As PEFT starts them: the first at random, and the second at zero, so that the model is unchanged. */
function startingPair({ shape: [outputs, inputs], dtype, device }: Tensor, rank: number): [down: Tensor, up: Tensor] {
  const down = scope(() => rand([rank, inputs], { device }).mul(2).sub(1).div(Math.sqrt(inputs)).cast(dtype));
  return [down, zeros([outputs, rank], { dtype, device })];
}

/**
 * A copy of any model with low-rank adapters on some of its `Dense` layers. It predicts the same at first, and shares the
 * memory of the weights, which stay as they are: only the adapters train, and a head from `loadPretrained`'s `labels`.
 *
 * ```ts
 * const model = new Chain(new Dense(16, 32, relu), new Dense(32, 2));
 * const adapted = lora(model, { rank: 2 });
 * await train((m, x, y) => mse(m(x), y), adapted, [[randn([8, 16]), randn([8, 2])]], new Adam());
 * const plain = mergeLora(adapted);
 * ```
 */
export function lora<Model>(model: Model, options: LoraOptions = {}): Model {
  const known = ["rank", "alpha", "dropout", "layers"] as const;
  const { rank = 8, alpha = 16, dropout = 0, layers } = checkOptions("lora", options, known);
  const scale = checkRange("lora", "alpha", alpha, 0) / checkCount("lora", "rank", rank);
  checkRange("lora", "dropout", dropout, 0, 1);
  if (!isNode(model)) fail("lora", `expected a model, got ${describe(model)}`);
  const modules = modulesIn(model);
  const fresh = modules.filter(({ isNew }) => isNew);
  const chosen = chosenFrom(modules.filter((module) => !module.isNew && isAdaptable(model, module)), layers);
  if (chosen.length === 0) fail("lora", `there is no Dense to adapt in ${describe(model)}`);
  const make = (base: Dense) => new LoraDense(base, ...startingPair(base.weight, rank), scale, dropout);
  return withAdapters("lora", model, chosen, fresh, make);
}
