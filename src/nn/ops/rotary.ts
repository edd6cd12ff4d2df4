// Rotary positions: pairs of features turn by an angle that grows with the position, so scores depend only on distance.

import type { Shape } from "../../backend/view.ts";
import { checkCount, checkOptions, checkRange, describe, fail, showList, unlessMapped } from "../../errors.ts";
import { tensor } from "../../tensor/create.ts";
import type { Expr } from "../../tensor/elementwise/expression.ts";
import { fuseAs, type Fused } from "../../tensor/elementwise/fuse.ts";
import { checkTensor, scope } from "../../tensor/handle.ts";
import { concat, unstack } from "../../tensor/ops/slicing.ts";
import { sameShape } from "../../tensor/shape.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { selfContained } from "../../tree/closures.ts";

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

/** How fast a head's pairs turn: a frequency for each, or the base that gives them. */
type Spectrum = number | readonly number[];

function checkSpectrum({ base, frequencies }: RotaryOptions, pairs: number): Spectrum {
  if (frequencies === undefined) return checkRange(OPERATION, "base", base ?? 10_000, 1);
  if (base !== undefined) fail(OPERATION, "give base or frequencies, not both");
  if (!Array.isArray(frequencies) || frequencies.length !== pairs || !frequencies.every(Number.isFinite)) {
    fail(OPERATION, `frequencies must be a list of ${pairs} numbers, half a head's size, got ${describe(frequencies)}`);
  }
  return frequencies;
}

function frequenciesOf(spectrum: Spectrum, pairs: number, round = (x: number) => x): Float64Array {
  if (typeof spectrum !== "number") return new Float64Array(spectrum);
  return new Float64Array(pairs).map((_, i) => 1 / round(spectrum ** round(i / pairs)));
}

function floatsLike({ dtype, device }: Tensor, values: Float64Array, shape: Shape): Tensor {
  return tensor(dtype === "float64" ? values : new Float32Array(values), { shape, device });
}

/** Every layer of a model asks for the same angles in turn. */
let latest = { key: "", values: new Float64Array() };

/** The cosines and the sines, `[T, 1, pairs]`. In float32, the angles of late positions would be coarse. */
function turnsFrom(x: Tensor, offset: number, spectrum: Spectrum, pairs: number): Tensor[] {
  const steps = x.shape.at(-2)!;
  const key = JSON.stringify([steps, offset, spectrum, pairs]);
  if (key !== latest.key) {
    const frequencies = frequenciesOf(spectrum, pairs);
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

/** The cosines and the sines, `[..., T, 1, pairs]`, worked out on the device. Each step rounds as transformers' does. */
function turnsAt(x: Tensor, positions: Tensor, spectrum: Spectrum, pairs: number): Tensor[] {
  const { shape, dtype } = checkTensor(OPERATION, positions, "a tensor as the positions");
  if (dtype !== "int32" && dtype !== "uint8") {
    fail(OPERATION, `positions must be integers, got ${dtype}; make them with { dtype: "int32" }`);
  }
  const steps = x.shape.slice(0, -1);
  if (shape.at(-1) !== steps.at(-1) || (shape.length > 1 && !sameShape(shape, steps))) {
    fail(OPERATION, `expected positions [T] or [N, T] for x ${showList(x.shape)}, got ${showList(shape)}`);
  }
  const frequencies = frequenciesOf(spectrum, pairs, x.dtype === "float64" ? undefined : Math.fround);
  return turns(positions.reshape([...shape, 1, 1]), floatsLike(x, frequencies, [pairs]));
}

export const rotated: Fused<[Expr, Expr]> = fuseAs(
  OPERATION,
  (x, y, cos, sin) => [x.mul(cos).sub(y.mul(sin)), y.mul(cos).add(x.mul(sin))],
);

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
  const spectrum = checkSpectrum(settings, pairs);
  return scope(() => {
    const [cos, sin] = positions === undefined
      ? turnsFrom(x, checkCount(OPERATION, "offset", offset ?? 0, 0), spectrum, pairs)
      : turnsAt(x, positions, spectrum, pairs);
    const halves = x.reshape([...shape.slice(0, -1), nHeads, 2 * pairs]).split(2, -1);
    return concat(rotated(...halves, cos, sin), -1).reshape(shape);
  });
}

selfContained(rotaryEmbedding);
