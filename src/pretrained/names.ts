// What a checkpoint calls each tensor and layer of a model.
import { Recompute } from "../nn/layers/recompute.ts";
import { Norm } from "../nn/layers/normalisation.ts";
import { isTensor } from "../tensor/handle.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { childOf, isNode, keysOf } from "../tree/node.ts";
import type { Pretrained } from "./model.ts";

/** Old checkpoints use Fluxion's own words for the first two. */
const NORM_FIELDS: Readonly<Record<string, readonly string[]>> = {
  gamma: ["weight", "gamma"],
  beta: ["bias", "beta"],
  mean: ["running_mean"],
  variance: ["running_var"],
};

/** What PyTorch may call a layer's tensor, usual name first. */
export function fieldNames(layer: object, key: string): readonly string[] {
  return (layer instanceof Norm && NORM_FIELDS[key]) || [key];
}

/** One field of a model's body or head. */
export interface Place {
  readonly owner: object;
  readonly key: string;
  /** Its path, without the wrappers that `recompute` adds. */
  readonly path: string;
  /** What a checkpoint may call it, usual name first. It is empty for a part that the family does not name. */
  readonly names: readonly string[];
}

function namesAt(model: Pretrained, path: readonly string[]): string[] {
  const isIndex = (key: string) => /^\d+$/.test(key);
  const template = path.map((key) => isIndex(key) ? "#" : key).join(".");
  return [model.origin.family.names[template] ?? []].flat().map((name) => {
    const indices = path.filter(isIndex);
    return name.replaceAll("#", () => indices.shift()!);
  });
}

/** Every tensor, layer and list in the model's body and head, outer ones first. */
export function placesIn(model: Pretrained): Place[] {
  const places: Place[] = [];
  const visit = (owner: object, key: string, path: readonly string[], modules: readonly string[]): void => {
    const part = childOf(owner, key);
    if (part instanceof Recompute) return visit(part, "layer", path, modules);
    if (!isTensor(part) && !isNode(part)) return;
    const own = namesAt(model, path);
    const fields = fieldNames(owner, key);
    const inherited = modules.flatMap((module) => fields.map((field) => `${module}.${field}`));
    places.push({ owner, key, path: path.join("."), names: own.length === 0 && isTensor(part) ? inherited : own });
    if (!isTensor(part)) { for (const inner of keysOf(part).map(String)) visit(part, inner, [...path, inner], own); }
  };
  for (const key of ["body", "head"]) visit(model, key, [key], []);
  return places;
}

export function weightsIn(model: Pretrained): [Place, Tensor][] {
  return placesIn(model).flatMap((place): [Place, Tensor][] => {
    const part = childOf(place.owner, place.key);
    return isTensor(part) ? [[place, part]] : [];
  });
}

/** `name` as a checkpoint without a head has it. */
export function unprefixed({ origin }: Pretrained, name: string): string {
  const prefix = `${origin.family.prefix}.`;
  return name.startsWith(prefix) ? name.slice(prefix.length) : name;
}
