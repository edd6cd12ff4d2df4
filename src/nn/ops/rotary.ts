// Rotary positions: pairs of features turn by an angle that grows with the position, so scores depend only on distance.

import { rotary } from "../../backend/cpu/launchers/rotary.ts";
import { offerOnCpu } from "../../backend/cpu/optional.ts";
import type { Turning } from "../../backend/fused.ts";
import { type Shape, View } from "../../backend/view.ts";
import { context } from "../../context.ts";
import { checkCount, checkOptions, checkRange, describe, fail, showList, unlessMapped } from "../../errors.ts";
import { arange, tensor } from "../../tensor/create.ts";
import type { Expr } from "../../tensor/elementwise/expression.ts";
import { fuseAs, type Fused } from "../../tensor/elementwise/fuse.ts";
import { checkTensor, scope } from "../../tensor/handle.ts";
import { kernelFor } from "../../tensor/kernels.ts";
import { concat, unstack } from "../../tensor/ops/slicing.ts";
import { sameShape } from "../../tensor/shape.ts";
import { recorded } from "../../tensor/tape.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { selfContained } from "../../tree/closures.ts";

offerOnCpu({ rotary });

/** The options of `rotaryEmbedding`. */
export interface RotaryOptions {
  /** Splits the features into this many contiguous heads, each of an even size. Default 1. */
  nHeads?: number;
  /** The position of the first step. Default 0. */
  offset?: number;
  /** In place of `offset`, each step's own position: integers `[T]` or `[N, T]`, as padded batches need. */
  positions?: Tensor;
  /** Pair i of a head of size d turns by position / base^(2i / d). Default 10,000. */
  base?: number;
  /** In place of `base`, the angle by which each of a head's d / 2 pairs turns from one position to the next. */
  frequencies?: readonly number[];
}

const OPERATION = "rotaryEmbedding";

/** How fast each of a head's pairs turns. `round` is applied at each step. */
function frequenciesOf({ base, frequencies }: RotaryOptions, pairs: number, round = (x: number) => x): number[] {
  if (frequencies === undefined) {
    const checked = checkRange(OPERATION, "base", base ?? 10_000, 1);
    return Array(pairs).fill(0).map((_, i) => round(1 / round(checked ** round(i / pairs))));
  }
  if (base !== undefined) fail(OPERATION, "give base or frequencies, not both");
  if (!Array.isArray(frequencies) || frequencies.length !== pairs || !frequencies.every(Number.isFinite)) {
    fail(OPERATION, `frequencies must be a list of ${pairs} numbers, half a head's size, got ${describe(frequencies)}`);
  }
  return frequencies.map(round);
}

function checkPositions(x: Tensor, positions: Tensor): void {
  const { shape, dtype } = checkTensor(OPERATION, positions, "a tensor as the positions");
  if (dtype !== "int32" && dtype !== "uint8") {
    fail(OPERATION, `positions must be integers, got ${dtype}; make them with { dtype: "int32" }`);
  }
  const steps = x.view.shape.slice(0, -1);
  if (shape.at(-1) !== steps.at(-1) || (shape.length > 1 && !sameShape(shape, steps))) {
    fail(OPERATION, `expected positions [T] or [N, T] for x ${showList(x.shape)}, got ${showList(shape)}`);
  }
}

function floatsLike({ dtype, device }: Tensor, values: ArrayLike<number>, shape: Shape): Tensor {
  return tensor(dtype === "float64" ? new Float64Array(values) : new Float32Array(values), { shape, device });
}

/** Every layer of a model asks for the same angles in turn. */
let latest = { key: "", values: new Float64Array() };

/** The cosines and the sines, `[T, 1, pairs]`. In float32, the angles of late positions would be coarse. */
function turnsFrom(x: Tensor, { offset, frequencies }: Turning): Tensor[] {
  const steps = x.shape.at(-2)!;
  const pairs = frequencies.length;
  const key = JSON.stringify([steps, offset, frequencies]);
  if (key !== latest.key) {
    const angleAt = (_: unknown, i: number) => (offset + Math.floor(i / pairs)) * frequencies[i % pairs];
    const angles = Float64Array.from({ length: steps * pairs }, angleAt);
    const values = new Float64Array(2 * angles.length);
    values.set(angles.map(Math.cos));
    values.set(angles.map(Math.sin), angles.length);
    latest = { key, values };
  }
  return unstack(floatsLike(x, latest.values, [2, steps, 1, pairs]));
}

const turns = fuseAs(OPERATION, (position, frequency) => {
  const angle = position.mul(frequency);
  return [angle.cos(), angle.sin()];
});

/** The cosines and the sines, `[..., T, 1, pairs]`, worked out on the device. */
function turnsAt(x: Tensor, positions: Tensor, { frequencies }: Turning): Tensor[] {
  return turns(positions.reshape([...positions.shape, 1, 1]), floatsLike(x, frequencies, [frequencies.length]));
}

export const rotated: Fused<[Expr, Expr]> = fuseAs(
  OPERATION,
  (x, y, cos, sin) => [x.mul(cos).sub(y.mul(sin)), y.mul(cos).add(x.mul(sin))],
);

function composed(x: Tensor, positions: Tensor | null, turning: Turning): Tensor {
  const { shape } = x;
  const headSize = 2 * turning.frequencies.length;
  // A table of angles would hold only for this length.
  if (context.tracer) positions ??= arange(turning.offset, turning.offset + shape.at(-2)!, { device: x.device });
  const [cos, sin] = positions ? turnsAt(x, positions, turning) : turnsFrom(x, turning);
  const halves = x.reshape([...shape.slice(0, -1), headSize && shape.at(-1)! / headSize, headSize]).split(2, -1);
  return concat(rotated(...halves, cos, turning.isInverse ? sin.neg() : sin), -1).reshape(shape);
}

/** The gradient of a rotation is the opposite rotation, so the kernel serves every order. */
function turned(x: Tensor, positions: Tensor | null, turning: Turning): Tensor {
  const kernels = kernelFor("rotary", x);
  const fits = !positions || (positions.dtype === "int32" && positions.backend === x.backend);
  if (!kernels || !fits || turning.frequencies.length > kernels.maxPairs) {
    return scope(() => composed(x, positions, turning));
  }
  const y = x.derive(new View(kernels.rotate(x.view, positions?.view, turning), x.view.shape));
  const turnBack = (g: Tensor, positions: Tensor | null) =>
    turned(g, positions, { ...turning, isInverse: !turning.isInverse });
  return recorded(y, [x], [positions], (g, [positions]) => [turnBack(g, positions)]);
}

/** Rotates queries or keys `[..., T, heads·size]` by their positions. The two halves of a head pair up, as in Llama. */
export function rotaryEmbedding(x: Tensor, options: RotaryOptions = {}): Tensor {
  const known = ["nHeads", "offset", "positions", "base", "frequencies"] as const;
  const settings: RotaryOptions = checkOptions(OPERATION, unlessMapped(arguments, options, {}), known);
  const { nHeads = 1, offset, positions } = settings;
  const { shape } = checkTensor(OPERATION, x);
  const pairs = shape.at(-1)! / checkCount(OPERATION, "nHeads", nHeads) / 2;
  if (x.rank < 2 || !Number.isInteger(pairs)) {
    fail(OPERATION, `expected [..., T, heads·size] with ${nHeads} heads of an even size, got ${showList(shape)}`);
  }
  if (positions !== undefined && offset !== undefined) fail(OPERATION, "give offset or positions, not both");
  if (positions !== undefined) checkPositions(x, positions);
  // With given positions, each step rounds as transformers' does.
  const round = positions && x.dtype !== "float64" ? Math.fround : undefined;
  return turned(x, positions ?? null, {
    frequencies: frequenciesOf(settings, pairs, round),
    offset: checkCount(OPERATION, "offset", offset ?? 0, 0),
    isInverse: false,
  });
}

selfContained(rotaryEmbedding);
