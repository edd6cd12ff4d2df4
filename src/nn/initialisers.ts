// Starting values for weights.
import { type Shape, sizeOf } from "../backend/view.ts";
import { checkOptions, checkRange, describe, fail, showList } from "../errors.ts";
import { isPlainObject } from "../realms.ts";
import { fromValues, tensor, zeros } from "../tensor/create.ts";
import { backendFrom, type DeviceOption } from "../tensor/device.ts";
import type { Expr } from "../tensor/elementwise/expression.ts";
import { fuseAs, where } from "../tensor/elementwise/fuse.ts";
import { scope } from "../tensor/handle.ts";
import { uploaded } from "../tensor/placement.ts";
import { rand, randn, type Rng } from "../tensor/random.ts";
import { checkShape } from "../tensor/shape.ts";
import type { Tensor } from "../tensor/tensor.ts";

/** What a layer's `init` option takes: a function from a shape to a tensor of that shape. */
export type Init = (shape: Shape) => Tensor;

/** A way to draw float32 weights. They are drawn from `rng`, which defaults to the stream that `seed` restarts. */
export interface Initialiser<Options> {
  /** An initialiser with these options fixed, for a layer's `init`. Anything with a `length` is a shape instead. */
  (options: Options & DeviceOption & { rng?: Rng; length?: never }): Init;
  /** Draws a tensor of `shape`. */
  (shape: Shape, options?: Options & DeviceOption & { rng?: Rng }): Tensor;
}

/* @__NO_SIDE_EFFECTS__ */
function initialiser<Name extends string>(
  name: string,
  defaults: Record<Name, number>,
  draw: (shape: Shape, settings: Record<Name, number>, rng: Rng | undefined) => Tensor,
): Initialiser<{ [K in Name]?: number }> {
  type Options = { [K in Name]?: number };
  type Given = Options & DeviceOption & { rng?: Rng };
  const configure = (options: Given): Init => {
    const names = Object.keys(defaults) as Name[];
    const { rng, device } = checkOptions(name, options, [...names, "rng", "device"]);
    const backend = backendFrom(name, device);
    const entries = names.map((key) => [key, checkRange(name, key, options[key] ?? defaults[key])]);
    return (shape) => scope(() => uploaded(draw(checkShape(name, shape), Object.fromEntries(entries), rng), backend));
  };
  const init = (first: Shape | Given, options = {} as Given) =>
    isPlainObject(first) ? configure(first as Given) : configure(options)(first as Shape);
  return Object.defineProperty(init, "name", { value: name }) as Initialiser<Options>;
}

/** For `[out, in, ...kernel]`, how many inputs reach one output, and how many outputs one input. */
function fans(shape: Shape): [fanIn: number, fanOut: number] {
  const window = sizeOf(shape, 2);
  return shape.length < 2 ? [1, sizeOf(shape)] : [shape[1] * window, shape[0] * window];
}

const spread = fuseAs("uniform", (unit, bound) => unit.mul(2).sub(1).mul(bound));

/** The option of the initialisers that scale with a layer's size. */
export interface Gain {
  /** Multiplies the spread. */
  gain?: number;
}

type Deviation = (fanIn: number, fanOut: number) => number;

const glorot: Deviation = (fanIn, fanOut) => Math.sqrt(2 / (fanIn + fanOut));
const kaiming: Deviation = (fanIn) => Math.sqrt(1 / fanIn);

const uniform = (name: string, gain: number, deviation: Deviation) =>
  initialiser(
    name,
    { gain },
    (shape, { gain }, rng) => spread(rand(shape, { rng }), gain * Math.sqrt(3) * deviation(...fans(shape))),
  );
const normal = (name: string, gain: number, deviation: Deviation) =>
  initialiser(name, { gain }, (shape, { gain }, rng) => randn(shape, { rng }).mul(gain * deviation(...fans(shape))));

/** Uniform within ±gain·√(6 / (fanIn + fanOut)), with `gain` 1. Layers use this unless told otherwise. */
export const glorotUniform: Initialiser<Gain> = uniform("glorotUniform", 1, glorot);

/** Normal with deviation gain·√(2 / (fanIn + fanOut)), with `gain` 1. */
export const glorotNormal: Initialiser<Gain> = normal("glorotNormal", 1, glorot);

/** Uniform within ±gain·√(3 / fanIn), with `gain` √2, which suits `relu`. */
export const kaimingUniform: Initialiser<Gain> = uniform("kaimingUniform", Math.SQRT2, kaiming);

/** Normal with deviation gain / √fanIn, with `gain` √2, which suits `relu`. */
export const kaimingNormal: Initialiser<Gain> = normal("kaimingNormal", Math.SQRT2, kaiming);

/** Winitzki's approximation, good to 0.2%, then two of Newton's steps. */
function inverseErf(u: Expr): Expr {
  const a = 0.147;
  const log = u.square().neg().log1p();
  const middle = log.div(2).add(2 / (Math.PI * a));
  const guess = middle.square().sub(log.div(a)).sqrt().sub(middle).clamp(0).sqrt().mul(u.sign());
  const improve = (z: Expr) => z.sub(z.erf().sub(u).mul(z.square().exp()).mul(Math.sqrt(Math.PI) / 2));
  return improve(improve(guess));
}

const truncatedQuantile = fuseAs("truncatedNormal", (unit, from, to, mean, scale, lo, hi) => {
  // Half a step up, so that no draw is at the very end of the range.
  const u = unit.add(2 ** -25).mul(to.sub(from)).add(from);
  return inverseErf(u).mul(scale).add(mean).clamp(lo, hi);
});

function truncated(name: string, shape: Shape, mean: number, std: number, lo: number, hi: number, rng?: Rng): Tensor {
  if (!(std > 0 && lo < hi)) fail(name, `expected std above 0 and lo below hi, got ${std}, ${lo} and ${hi}`);
  const scale = std * Math.SQRT2;
  const [from, to] = tensor([lo, hi], { dtype: "float64" }).sub(mean).div(scale).erf().data();
  if (Math.max(from, -to) > 1 - 1e-7) fail(name, `the range from ${lo} to ${hi} is too many deviations from the mean`);
  return truncatedQuantile(rand(shape, { rng, dtype: "float64" }), from, to, mean, scale, lo, hi).cast("float32");
}

/** Normal with `mean` 0 and `std` 1, kept between `lo` −2 and `hi` 2. The bounds are values, not deviations. */
export const truncatedNormal: Initialiser<{ mean?: number; std?: number; lo?: number; hi?: number }> = initialiser(
  "truncatedNormal",
  { mean: 0, std: 1, lo: -2, hi: 2 },
  (shape, { mean, std, lo, hi }, rng) => truncated("truncatedNormal", shape, mean, std, lo, hi, rng),
);

/** Normal with deviation gain / √fanIn, with `gain` 1, kept within ±2. It suits `selu`. */
export const lecunNormal: Initialiser<Gain> = initialiser(
  "lecunNormal",
  { gain: 1 },
  (shape, { gain }, rng) => truncated("lecunNormal", shape, 0, gain * kaiming(...fans(shape)), -2, 2, rng),
);

/** Gram and Schmidt's process in place, on rows of `length`. It is the QR factorisation with a positive diagonal. */
function orthonormalise(values: Float64Array, length: number): void {
  const dot = (a: number, b: number) => {
    let sum = 0;
    for (let i = 0; i < length; i++) sum += values[a + i] * values[b + i];
    return sum;
  };
  for (let row = 0; row < values.length; row += length) {
    for (let earlier = 0; earlier < row; earlier += length) {
      const overlap = dot(row, earlier);
      for (let i = 0; i < length; i++) values[row + i] -= overlap * values[earlier + i];
    }
    const norm = Math.sqrt(dot(row, row));
    for (let i = 0; i < length; i++) values[row + i] /= norm;
  }
}

/** A random matrix with orthonormal rows or columns, whichever are fewer, times `gain` 1. A kernel counts as `[out, rest]`. */
export const orthogonal: Initialiser<Gain> = initialiser("orthogonal", { gain: 1 }, (shape, { gain }, rng) => {
  if (shape.length < 2) fail("orthogonal", `expected at least two axes, got ${showList(shape)}`);
  const rows = shape[0];
  const columns = sizeOf(shape, 1);
  const wide = [Math.min(rows, columns), Math.max(rows, columns)];
  const values = new Float64Array(randn(wide, { rng }).data());
  orthonormalise(values, wide[1]);
  const q = fromValues(values, wide, "float64");
  return (rows > columns ? q.T : q).mul(gain).cast("float32").reshape(shape);
});

/** A normal matrix with `std` 0.01, in which the fraction `sparsity` of each column, rounded up, is 0. */
export const sparseInit: Initialiser<{ sparsity?: number; std?: number }> = initialiser(
  "sparseInit",
  { sparsity: NaN, std: 0.01 },
  (shape, { sparsity, std }, rng) => {
    if (shape.length !== 2) fail("sparseInit", `expected a matrix, got ${showList(shape)}`);
    const zeroed = Math.ceil(Math.min(1, checkRange("sparseInit", "sparsity", sparsity, 0)) * shape[0]);
    return where(rand(shape, { rng }).argsort(0).lt(zeroed), 0, randn(shape, { rng }).mul(std));
  },
);

/**
 * Weights with which a layer passes its input through, times `gain` 1: a diagonal for a matrix, the centre tap for
 * a kernel, and zeros for a vector. `shift` (default 0) then rolls the first axis.
 */
export const identityInit: Initialiser<Gain & { shift?: number }> = initialiser(
  "identityInit",
  { gain: 1, shift: 0 },
  (shape, { gain, shift }) => {
    if (!Number.isInteger(shift)) fail("identityInit", `shift must be a whole number, got ${describe(shift)}`);
    if (shape.length < 2) return zeros(shape);
    const [outputs, inputs, ...kernel] = shape;
    const values = new Float32Array(sizeOf(shape));
    const centre = kernel.reduce((place, length) => place * length + Math.ceil(length / 2) - 1, 0);
    for (let i = 0; i < Math.min(outputs, inputs); i++) {
      const row = ((i + shift) % outputs + outputs) % outputs;
      values[(row * inputs + i) * sizeOf(kernel) + centre] = gain;
    }
    return fromValues(values, shape, "float32");
  },
);
