// Weights from a PyTorch state_dict: its names, its kernels the other way round, its joined and doubled biases.
import { checkOptions, describe, fail, showList } from "../errors.ts";
import { MultiHeadAttention } from "../nn/layers/attention.ts";
import { Bidirectional } from "../nn/layers/bidirectional.ts";
import { GRUCell, GRUv3Cell, LSTMCell, RNNCell } from "../nn/layers/cells.ts";
import { Chain } from "../nn/layers/chain.ts";
import { Conv, ConvTranspose } from "../nn/layers/convolution.ts";
import { Embedding } from "../nn/layers/embedding.ts";
import { Norm } from "../nn/layers/normalisation.ts";
import { Recompute } from "../nn/layers/recompute.ts";
import { Recur, Recurrence } from "../nn/layers/recurrence.ts";
import { isPlainObject } from "../realms.ts";
import { isTensor, scope } from "../tensor/handle.ts";
import { requireAll } from "../tensor/ops/checks.ts";
import { sameShape } from "../tensor/shape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { childOf, isNode, keysOf } from "../tree/node.ts";
import { isTransient, type Mismatch, namedTensors, planAssignment, refuseMismatch, unfilled } from "./names.ts";
import { unmatchedWrites } from "./written.ts";

/** The field of a layer that only wraps others. */
function wrappedField(part: object): string | undefined {
  if (part instanceof Chain) return "layers";
  if (part instanceof Recompute) return "layer";
  return part instanceof Recurrence || part instanceof Recur ? "cell" : undefined;
}

/** One PyTorch module, as seen by the layer that it is going into. */
interface Module {
  has(key: string): boolean;
  /** Gives the layer's `field`, if it holds a tensor, what `convert` makes of the module's `keys`. */
  fill(field: string, keys: string | string[], convert?: (...values: Tensor[]) => Tensor): void;
  ignore(key: string): void;
}

const joined = (...parts: string[]) => parts.filter((part) => part !== "").join(".");

function fillConvolution({ fill }: Module): void {
  fill("weight", "weight", (weight) => weight.flip(weight.shape.map((_, axis) => axis).slice(2)));
  fill("bias", "bias");
}

function fillNorm({ fill, ignore }: Module): void {
  fill("gamma", "weight");
  fill("beta", "bias");
  fill("mean", "running_mean");
  fill("variance", "running_var");
  ignore("num_batches_tracked");
}

/** `suffix` names a layer and a direction of a stacked module. */
function fillCell({ has, fill }: Module, cell: RNNCell | LSTMCell | GRUCell, suffix: string): void {
  const key = (name: string) => has(name) ? name : name + suffix;
  fill("Wi", key("weight_ih"));
  fill("Wh", key("weight_hh"));
  if (!(cell instanceof GRUCell)) return fill("bias", [key("bias_ih"), key("bias_hh")], (a, b) => a.add(b));
  if (has(key("bias_hh")) && !cell.hiddenBias) {
    fail(
      "loadPyTorch",
      "PyTorch's GRU has two biases that cannot be summed; make the layer with { recurrentBias: true }",
    );
  }
  fill("bias", key("bias_ih"));
  fill("hiddenBias", key("bias_hh"));
}

/** What models call the projections of attention, where each is a module of its own. */
const PROJECTIONS: Readonly<Record<string, readonly string[]>> = {
  qProj: ["qProj", "q_proj"],
  kProj: ["kProj", "k_proj"],
  vProj: ["vProj", "v_proj"],
  outProj: ["outProj", "o_proj", "out_proj"],
};

/** One of the three projections that `nn.MultiheadAttention` keeps in its own tensors. */
function fillJointProjection({ has, fill }: Module, field: string): void {
  const [role] = field;
  const third = (all: Tensor) => all.split(3, 0)["qkv".indexOf(role)];
  if (has(`${role}_proj_weight`)) fill(`${field}.weight`, `${role}_proj_weight`);
  else fill(`${field}.weight`, "in_proj_weight", third);
  fill(`${field}.bias`, "in_proj_bias", third);
}

/** PyTorch's embedding gives whatever its padding row holds, and this one gives zeros. */
function checkPaddingRow({ paddingIdx }: Embedding, table: Tensor | undefined, name: string): void {
  if (paddingIdx === null || !table) return;
  const message = `loadPyTorch: row ${paddingIdx} of "${name}" is not zero, but an Embedding gives zeros for its ` +
    "paddingIdx; to use the row as PyTorch does, leave that option out";
  requireAll(table.slice(paddingIdx).eq(0), message, table);
}

/**
 * Copies a PyTorch `state_dict`, as `fromSafetensors` or `load` gives it, into `model`. `prefixes` maps the path of
 * a layer to the name of its module. Below that, and by default, names follow the path, and a `Chain` counts as a
 * `Sequential`. Recurrent layers that are given one name take that module's layers in turn.
 *
 * Missing and unused keys are an error that lists them, and nothing changes. With `strict: false`, it loads what
 * matches and returns the two lists.
 *
 * A `Bidirectional` takes both directions of one recurrent layer. Attention may have one joint projection, or modules
 * called `q_proj`, `k_proj`, `v_proj`, and `o_proj` or `out_proj`. Map any other names, as in `{ "attn.qProj":
 * "attention.self.query" }`.
 *
 * An `Embedding` gives zeros for its `paddingIdx`, where PyTorch's gives whatever that row holds. So a table whose
 * padding row is not zero is refused. Leave out `paddingIdx` to use the row.
 *
 * ```ts
 * const tensors = { "fc.weight": randn([2, 3]), "fc.bias": zeros([2]) };
 * loadPyTorch(new Chain(new Dense(3, 2)), tensors, { "layers.0": "fc" });
 * ```
 */
export function loadPyTorch(
  model: unknown,
  tensors: Readonly<Record<string, unknown>>,
  prefixes: Readonly<Record<string, string>> = {},
  options: { strict?: boolean } = {},
): Mismatch {
  const { strict = true } = checkOptions("loadPyTorch", options, ["strict"]);
  if (!isPlainObject(tensors)) fail("loadPyTorch", `expected tensors by name, got ${describe(tensors)}`);
  if (!isPlainObject(prefixes)) fail("loadPyTorch", `expected prefixes by path, got ${describe(prefixes)}`);
  const targets = namedTensors("loadPyTorch", model);
  const given = namedTensors("loadPyTorch", tensors);
  const sources = new Map<string, Tensor>();
  const wanted = new Map<string, string[]>();
  const used = new Set<string>();
  const unmetPaths = new Set(Object.keys(prefixes));
  const levels = new Map<string, number>();
  const embeddings = new Map<string, Embedding>();
  const hasModule = (prefix: string) => [...given.keys()].some((name) => name.startsWith(`${prefix}.`));

  const moduleAt = (path: string, prefix: string): Module => ({
    has: (key) => given.has(joined(prefix, key)),
    ignore: (key) => void used.add(joined(prefix, key)),
    fill(field, keys, convert = (value) => value) {
      const name = joined(path, field);
      const target = targets.get(name);
      const names = [keys].flat().map((key) => joined(prefix, key));
      if (!target) return;
      wanted.set(name, names.filter((key) => !given.has(key)));
      if (wanted.get(name)!.length > 0) return;
      for (const key of names) used.add(key);
      const value = convert(...names.map((key) => given.get(key)!));
      sources.set(name, value);
      if (sameShape(value.shape, target.shape)) return;
      fail("loadPyTorch", `"${name}" is ${showList(target.shape)}, but "${names[0]}" gives ${showList(value.shape)}`);
    },
  });

  const visit = (part: unknown, path: string, inherited: string, direction = ""): void => {
    const prefix = unmetPaths.delete(path) ? prefixes[path] : inherited;
    const module = moduleAt(path, prefix);
    if (isTensor(part)) return module.fill("", "");
    if (!isNode(part) || isTransient(part)) return;
    if (part instanceof Conv || part instanceof ConvTranspose) return fillConvolution(module);
    if (part instanceof Norm) return fillNorm(module);
    if (part instanceof MultiHeadAttention) return visitAttention(part, path, prefix);
    if (part instanceof GRUv3Cell) fail("loadPyTorch", `PyTorch has no GRUv3, as at "${path}"; use GRU`);
    if (part instanceof RNNCell || part instanceof LSTMCell || part instanceof GRUCell) {
      const level = (levels.get(prefix + direction) ?? -1) + 1;
      levels.set(prefix + direction, level);
      return fillCell(module, part, `_l${level}${direction}`);
    }
    if (part instanceof Bidirectional) {
      visit(part.forwards, joined(path, "forwards"), prefix);
      return visit(part.backwards, joined(path, "backwards"), prefix, "_reverse");
    }
    if (part instanceof Embedding) embeddings.set(joined(path, "weight"), part);
    const wrapped = wrappedField(part);
    for (const key of keysOf(part)) {
      const below = joined(prefix, String(key));
      // A wrapper adds no name of its own, unless the module has one to match, as a ModuleList may.
      const skipped = key === wrapped && !hasModule(below);
      visit(childOf(part, key), joined(path, String(key)), skipped ? prefix : below, direction);
    }
  };

  const visitAttention = (attention: MultiHeadAttention, path: string, prefix: string): void => {
    for (const field of keysOf(attention).map(String)) {
      const below = joined(path, field);
      const names = (PROJECTIONS[field] ?? [field]).map((name) => joined(prefix, name));
      const own = names.find(hasModule);
      const isMapped = [...unmetPaths].some((mapped) => `${mapped}.`.startsWith(`${below}.`));
      if (/^[qkv]Proj$/.test(field) && !own && !isMapped) fillJointProjection(moduleAt(path, prefix), field);
      else visit(childOf(attention, field), below, own ?? names.at(-1)!);
    }
  };

  return scope(() => {
    visit(model, "", "");
    for (const path of unmetPaths) fail("loadPyTorch", `the model has no layer at "${path}"`);
    for (const name of unmatchedWrites(model, sources)) targets.delete(name);
    const missing = [...new Set(unfilled(targets, sources).flatMap((name) => wanted.get(name) ?? name))];
    const mismatch = { missing, unused: [...given.keys()].filter((key) => !used.has(key)) };
    const advice = 'Map layers to modules, as in { "layers.0": "features.0" }, or pass { strict: false } after that';
    if (strict) refuseMismatch("loadPyTorch", mismatch, advice);
    for (const [name, embedding] of embeddings) checkPaddingRow(embedding, sources.get(name), name);
    planAssignment("loadPyTorch", targets, sources)();
    return mismatch;
  });
}
