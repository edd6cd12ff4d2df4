// Starting values for weights.
import { type Shape, sizeOf } from "../backend/view.ts";
import { checkOptions, checkRange, isPlainObject } from "../errors.ts";
import { fuseAs } from "../tensor/fuse.ts";
import { scope } from "../tensor/handle.ts";
import { rand, type Rng } from "../tensor/random.ts";
import { checkShape } from "../tensor/shape.ts";
import type { Tensor } from "../tensor/tensor.ts";

/** What a layer's `init` option takes: a function from a shape to a tensor of that shape. */
export type Init = (shape: Shape) => Tensor;

/** A way to draw float32 weights. */
export interface Initialiser<Options> {
  /** An initialiser with these options fixed, for a layer's `init`. */
  (options: Options & { rng?: Rng; length?: never }): Init;
  /** Draws a tensor of `shape`. */
  (shape: Shape, options?: Options & { rng?: Rng }): Tensor;
}

function initialiser<Name extends string>(
  name: string,
  defaults: Record<Name, number>,
  draw: (shape: Shape, settings: Record<Name, number>, rng: Rng | undefined) => Tensor,
): Initialiser<{ [K in Name]?: number }> {
  type Options = { [K in Name]?: number };
  type Given = Options & { rng?: Rng };
  const configure = (options: Given): Init => {
    const names = Object.keys(defaults) as Name[], { rng } = checkOptions(name, options, [...names, "rng"]);
    const entries = names.map((key) => [key, checkRange(name, key, options[key] ?? defaults[key])]);
    return (shape) => scope(() => draw(checkShape(name, shape), Object.fromEntries(entries), rng));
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

/** Uniform within ±gain·√(6 / (fanIn + fanOut)), with `gain` 1. Layers use this unless told otherwise. */
export const glorotUniform: Initialiser<{ gain?: number }> = initialiser(
  "glorotUniform",
  { gain: 1 },
  (shape, { gain }, rng) => {
    const [fanIn, fanOut] = fans(shape);
    return spread(rand(shape, { rng }), gain * Math.sqrt(6 / (fanIn + fanOut)));
  },
);
