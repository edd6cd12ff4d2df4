// Rotary positions: pairs of features turn by an angle that grows with the position, so scores depend only on distance.

import { checkCount, checkOptions, checkRange, fail, showList, unlessMapped } from "../../errors.ts";
import { tensor } from "../../tensor/create.ts";
import type { Expr } from "../../tensor/elementwise/expression.ts";
import { fuseAs, type Fused } from "../../tensor/elementwise/fuse.ts";
import { checkTensor, scope } from "../../tensor/handle.ts";
import { concat, unstack } from "../../tensor/ops/slicing.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { selfContained } from "../../tree/closures.ts";

/** The options of `rotaryEmbedding`. */
export interface RotaryOptions {
  /** Splits the features into this many contiguous heads, each of an even size. Default 1. */
  nHeads?: number;
  /** The position of the first step. Default 0. */
  offset?: number;
  /** Pair i of a head of size d turns by position / base^(2i / d). Default 10,000. */
  base?: number;
}

/** Every layer of a model asks for the same angles in turn. */
let latest = { key: "", values: new Float64Array() };

/** The cosines and then the sines, `[2, steps, 1, half]`. In float32, the angles of late positions would be coarse. */
function turnsOf(steps: number, half: number, offset: number, base: number): Float64Array {
  const key = String([steps, half, offset, base]);
  if (key === latest.key) return latest.values;
  const angles = Float64Array.from(
    { length: steps * half },
    (_, i) => (offset + Math.floor(i / half)) / base ** (i % half / half),
  );
  const values = new Float64Array(2 * angles.length);
  values.set(angles.map(Math.cos));
  values.set(angles.map(Math.sin), angles.length);
  latest = { key, values };
  return values;
}

export const rotated: Fused<[Expr, Expr]> = fuseAs(
  "rotaryEmbedding",
  (x, y, cos, sin) => [x.mul(cos).sub(y.mul(sin)), y.mul(cos).add(x.mul(sin))],
);

/** Rotates queries or keys `[..., T, heads·size]` by their positions. The two halves of a head pair up, as in Llama. */
export function rotaryEmbedding(x: Tensor, options: RotaryOptions = {}): Tensor {
  const operation = "rotaryEmbedding";
  const { nHeads = 1, offset = 0, base = 10_000 } = checkOptions(operation, unlessMapped(arguments, options, {}), [
    "nHeads",
    "offset",
    "base",
  ]);
  const { shape, dtype, device } = checkTensor(operation, x);
  const half = shape.at(-1)! / checkCount(operation, "nHeads", nHeads) / 2;
  if (x.rank < 2 || !Number.isInteger(half)) {
    fail(operation, `expected [..., T, heads·size] with ${nHeads} heads of an even size, got ${showList(shape)}`);
  }
  const steps = shape.at(-2)!;
  const values = turnsOf(
    steps,
    half,
    checkCount(operation, "offset", offset, 0),
    checkRange(operation, "base", base, 1),
  );
  return scope(() => {
    const turns = tensor(dtype === "float64" ? values : new Float32Array(values), {
      shape: [2, steps, 1, half],
      device,
    });
    const halves = x.reshape([...shape.slice(0, -1), nHeads, 2 * half]).split(2, -1);
    return concat(rotated(...halves, ...unstack(turns)), -1).reshape(shape);
  });
}

selfContained(rotaryEmbedding);
