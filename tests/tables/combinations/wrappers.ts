// What can be done to a model without changing what it computes, its gradients or its state.
//
// A row gets the model, and a function that builds another like it. The first observation of a `vmap` gets the draws of a
// bare call, so the rows that map put the real input, or the real member, before a decoy.
import * as fx from "../../../mod.ts";
import { fmap, Layer, recompute, stack, Tensor, vmap } from "../../../mod.ts";
import { Block } from "./blocks.ts";

/** A layer that holds `inner`, and whose `forward` is `(inner, x) => y`. */
function holding(inner, forward) {
  return new class Holder extends Layer {
    inner = inner;
    forward(x) {
      return forward(this.inner, x);
    }
  }();
}

const isFloat = (leaf) => leaf instanceof Tensor && leaf.dtype.startsWith("float");
const mapTensors = (f, tree) => fmap((leaf) => leaf instanceof Tensor ? f(leaf) : leaf, tree);

export const withDecoy = (x) => stack([x, isFloat(x) ? x.mul(0.5).add(0.125) : x]);

/** Every layer, record and leaf in a tree. */
export function partsOf(tree) {
  const isNode = tree instanceof Layer || (typeof tree === "object" && tree !== null && !(tree instanceof Tensor));
  return [tree, ...isNode ? Object.values(tree).flatMap(partsOf) : []];
}

function spoilWeights(model) {
  for (const x of fx.trainables(model)) x.assign(x.mul(NaN));
  return model;
}

/** Ruins the original, so that a copy which still uses any of it goes wrong. */
function forked(model, copy) {
  fx.reset(spoilWeights(model));
  for (const part of partsOf(model)) if (part instanceof fx.KvCache) part.reset();
  return copy;
}

const passed = fx.customGradient((x) => x.mul(1), (dy) => [dy]);

export const wrappers = {
  "bare": (model) => model,
  "recompute": (model) => recompute(model),
  "recompute of an arrow": (model) =>
    new class Checkpointed extends Layer {
      inner = model;
      run = recompute((x) => this.inner(x));
      forward(x) {
        return this.run(x);
      }
    }(),
  "vmap of a batch": (model) => holding(model, (m, x) => vmap((row) => m(row))(withDecoy(x)).slice(0)),
  "vmap of a batch, mixed": (model) => holding(model, (m, x) => vmap((row) => m(row))(withDecoy(x)).mean(0)),
  "vmap of an ensemble": (model) =>
    holding(mapTensors(withDecoy, model), (members, x) => vmap((m) => m(x))(members).slice(0)),
  "copy": (model) => forked(model, fx.copy(model)),
  "fmap": (model) => forked(model, mapTensors((x) => isFloat(x) ? x.mul(1) : x, model)),
  "mapLayers": (model) => {
    const outermost = partsOf(model).find((part) => part instanceof Block);
    return fx.mapLayers((layer) => layer.constructor === outermost.constructor ? new fx.Chain(layer) : layer, model);
  },
  "f64": (model) => fx.f64(model),
  "destructure": (model) => {
    const [flat, rebuild] = fx.destructure(model);
    return rebuild(flat);
  },
  "move": (model) => fx.cpu(model),
  "save and load": async (model, another) => fx.load(await fx.toSafetensors(model), spoilWeights(await another())),
  "Chain of closures": (model) => new fx.Chain((x) => x.mul(2), (x) => x.div(2), model, (y) => y.add(0)),
  "scope": (model) => holding(model, (m, x) => fx.scope(() => m(x))),
  "customGradient": (model) => holding(model, (m, x) => passed(m(passed(x)))),
};

/**
 * The wrappers that a model's finite differences must be taken with. There are none, unless the decoy counts too: then it is
 * the forward pass through every `vmap` that says which draws the observations get.
 */
export function meaningOf(names) {
  return names.includes("vmap of a batch, mixed") ? names.filter((name) => name.startsWith("vmap")) : [];
}
