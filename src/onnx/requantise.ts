// Rounds weights back to the integers that their file keeps, on a grid that widens where a weight has outgrown it.

import { describe, fail } from "../errors.ts";
import { where } from "../tensor/elementwise/fuse.ts";
import type { Tensor } from "../tensor/tensor.ts";
import type { Value } from "./graph.ts";
import type { Learnt } from "./program.ts";
import { biasOf, parametersOf } from "./quantised.ts";
import { RANGES } from "./schema.ts";

/** What a zero point in the middle costs a weight of one sign, and a margin. So such a one, which kernels count on, never moves. */
const MAX_COARSENING = 2.1;

const refuse = (operation: string, { name }: Value): never =>
  fail(
    operation,
    `${describe(name)} no longer fits the integers that the file keeps it in; fine-tune the model's float version`,
  );

/** The scale and the zero point that cover `weight`. Those of the file stay wherever they do. */
function gridFor(operation: string, { value, quantisation }: Learnt, weight: Tensor, mayMove: boolean): Tensor[] {
  const [low, high] = RANGES[value.type!];
  const [scale, zero] = parametersOf(quantisation!, weight.rank);
  const others = scale.rank === 0 ? null : [...weight.shape.keys()].filter((axis) => axis !== weight.rank - scale.rank);
  const least = weight.min(others).reshape(scale.shape).minimum(0);
  const most = weight.max(others).reshape(scale.shape).maximum(0);
  const widened = most.div(zero.neg().add(high + 0.5)).maximum(least.div(zero.neg().add(low - 0.5))).maximum(scale);
  const finest = most.sub(least).div(high - low).maximum(scale);
  if (!weight.isFinite().all().item()) refuse(operation, value);
  const isCoarse = widened.gt(finest.mul(MAX_COARSENING));
  if (!isCoarse.any().item()) return [widened, zero];
  if (!mayMove || zero.size !== scale.size) refuse(operation, value);
  return [where(isCoarse, finest, widened), where(isCoarse, least.div(finest).neg().add(low).round(), zero)];
}

function rounded(operation: string, value: Value, weight: Tensor, scale: Tensor, zero: Tensor): Tensor {
  const [low, high] = RANGES[value.type!];
  const integers = where(scale.eq(0), 0, weight.cast("float64").div(scale).round()).add(zero);
  return integers.ge(low - 1).and(integers.le(high + 1)).all().item()
    ? integers.clamp(low, high)
    : refuse(operation, value);
}

/** The new integers, scale and zero point of a weight, and of the biases that follow its scale. `weightOf` is on the CPU. */
export function requantised(
  operation: string,
  value: Value,
  learnt: ReadonlyMap<Value, Learnt>,
  weightOf: (key: string) => Tensor,
): Map<Value, Tensor> {
  const isOwn = (part: Value | undefined, { uses }: Value) =>
    part?.uses.length === uses.length &&
    [...learnt.values()].filter(({ quantisation: how }) => how?.scale === part || how?.zero === part).length === 1;
  const own = learnt.get(value)!;
  const how = own.quantisation!;
  const weight = weightOf(own.key);
  const [before, oldZero] = parametersOf(how, weight.rank);
  // A convolution's channels must share one zero point.
  const mayMove = isOwn(how.zero, value) && (before.size === 1 || weight.rank <= 2);
  const mayWiden = !how.isScaleFixed && isOwn(how.scale, value);
  const [scale, zero] = mayWiden ? gridFor(operation, own, weight, mayMove) : [before, oldZero];
  const updates = new Map([[value, rounded(operation, value, weight, scale, zero)]]);
  if (mayWiden) updates.set(how.scale, scale);
  if (mayMove) updates.set(how.zero!, zero);

  const hasWidened = scale.gt(before).any().item();
  for (const bias of biasesBeside(value)) {
    const { key, quantisation: tied } = learnt.get(bias) ?? {};
    const canFollow = tied && bias.uses.length === 1 && isOwn(tied.scale, bias) &&
      tied.scale.constant!.size === scale.size;
    if (hasWidened && !canFollow) refuse(operation, value);
    if (!tied) continue;
    const [old, offset] = parametersOf(tied, 1);
    const followed = hasWidened ? old.mul(scale.div(before).reshape(old.shape)) : old;
    updates.set(bias, rounded(operation, bias, weightOf(key!), followed, offset)).set(tied.scale, followed);
  }
  return updates;
}

/** The quantised biases of the layers that multiply by this weight. */
export function biasesBeside({ uses }: Value): Value[] {
  return uses.flatMap((node) =>
    node?.outputs[0].uses.flatMap((layer) => layer?.inputs[1] === node.outputs[0] ? biasOf(layer) ?? [] : []) ?? []
  );
}
