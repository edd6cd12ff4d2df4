// Launches matrix products, and convolutions as products.
import type { Epilogue, Storage } from "../../contract.ts";
import { type Extent, type Geometry, threeExtents, volume } from "../../fused.ts";
import { type Shape, sizeOf, type View } from "../../view.ts";
import { axesOf, type Dispatcher, type Kernel, wgslType } from "../dispatcher.ts";
import { CONVOLUTION, ELEMENTARY, MATMUL, PRODUCT, PRODUCT_THIN, PRODUCT_TILED } from "../shaders.ts";
import { planProduct, type Sizes } from "./product_plan.ts";

/** What happens to each sum. `bias` has an entry for each of `channels`, which lie `channelStride` apart in the result. */
interface Finish {
  readonly bias?: View;
  readonly activation?: Epilogue;
  readonly channels: number;
  readonly channelStride: number;
}

interface Product extends Finish {
  readonly name: string;
  /** Defines `prepare`, `load_a`, `load_b` and `place_in_c`, for this variant. */
  readonly operands: string;
  /** Whether they also define `sum_of_run`, for a thin product to take `RUN` steps at once. `RUN` divides 16. */
  readonly hasRuns?: boolean;
  readonly variant?: number;
  readonly parameters: Kernel["parameters"];
  /** What the operands read besides `a` and `b`. */
  readonly reads?: Kernel["reads"];
  readonly sizes: Sizes;
  /** Whether the larger operand is stored along the depth. */
  readonly depthIsContiguous: boolean;
  readonly a: View;
  readonly b: View;
}

/** The parts of a kernel that define `finish(sum, place)`. */
function finishing(gpu: Dispatcher, type: string, { bias: given, activation, channels, channelStride }: Finish) {
  const bias = given && gpu.dense(given);
  const sum = bias ? "sum + bias[p.bias_offset + place / p.channel_stride % p.channels]" : "sum";
  const finished = activation ? `op_${activation}(${sum})` : sum;
  return {
    variant: finished,
    source: () => `alias T = ${type}; ${ELEMENTARY} fn finish(sum: T, place: i32) -> T { return ${finished}; }`,
    parameters: { bias_offset: bias?.offset ?? 0, channels, channel_stride: channelStride },
    reads: { ...bias && { bias: bias.storage } },
  };
}

const ADD_PARTS = `fn each(i: i32) {
  var sum = T();
  for (var part = 0; part < p.parts; part++) { sum += partials[part * p.size + i]; }
  c[i] = finish(sum, i);
}`;

const SINGLE_STEPS = `const RUN = 1;
fn sum_of_run(batch: i32, row: i32, step: i32, column: i32) -> T {
  return load_a(batch, row, step) * load_b(batch, step, column);
}`;

export function multiply(gpu: Dispatcher, product: Product): Storage {
  const { name, operands, variant = 0, sizes, a, b } = product;
  const { dtype } = a.storage;
  const size = sizes.batches * sizes.m * sizes.n;
  const c = gpu.allocate(dtype, size);
  if (size === 0) return c;

  const { tiled, lanes, parts, partDepth, roundDepth, groups, groupsAtOnce } = planProduct(
    sizes,
    product.depthIsContiguous,
  );
  const finish = finishing(gpu, wgslType(dtype), product);
  const partials = parts > 1 ? gpu.allocate(dtype, parts * size) : c;
  const constants = `const PASS = ${variant}; const LANES = ${lanes};`;
  const main = tiled ? PRODUCT_TILED : (product.hasRuns ? "" : SINGLE_STEPS) + PRODUCT_THIN;
  for (let done = 0; done < partDepth; done += roundDepth) {
    const depth = Math.min(roundDepth, partDepth - done);
    const finishes = Number(parts === 1 && done + depth === partDepth);
    for (let first = 0; first < groups; first += groupsAtOnce) {
      const count = Math.min(groupsAtOnce, groups - first);
      const slice = {
        parts,
        part_depth: partDepth,
        done,
        depth,
        finishes,
        first_group: first,
        end_group: first + count,
      };
      gpu.run({
        name,
        variant: `${constants} ${tiled} ${finish.variant}`,
        source: () => constants + finish.source() + PRODUCT + operands + main,
        parameters: {
          ...sizes,
          ...slice,
          ...finish.parameters,
          a_offset: a.offset,
          b_offset: b.offset,
          ...product.parameters,
        },
        reads: { a: a.storage, b: b.storage, ...product.reads, ...finish.reads },
        writes: { c: partials },
        groups: count,
        work: parts * size * depth * count / groups,
      });
    }
  }
  if (parts === 1) return c;
  gpu.run({
    name: "the sum of a product's parts",
    variant: finish.variant,
    source: () => finish.source() + ADD_PARTS,
    parameters: { parts, ...finish.parameters },
    reads: { partials, ...finish.reads },
    writes: { c },
    size,
  });
  return c;
}

export function matmul(gpu: Dispatcher, a: View, b: View, batch: Shape, bias?: View, activation?: Epilogue): Storage {
  const [m, k] = a.shape.slice(-2);
  const [a_row, a_step] = a.strides.slice(-2);
  const [b_step, b_column] = b.strides.slice(-2);
  const parameters = {
    a_row,
    a_step,
    b_step,
    b_column,
    a_batch: axesOf(a.batch, batch),
    b_batch: axesOf(b.batch, batch),
  };
  const sizes = { batches: sizeOf(batch), m, n: b.shape[b.shape.length - 1], k };
  const depthIsContiguous = (m > sizes.n ? a_step : b_step) === 1;
  const finish = { bias, activation, channels: sizes.n, channelStride: 1 };
  return multiply(gpu, { name: "matmul", operands: MATMUL, parameters, sizes, depthIsContiguous, a, b, ...finish });
}

/** `pass` is 0 for the output, 1 for the input's gradient and 2 for the weight's, as in convolution.wgsl. */
export function convolution(
  gpu: Dispatcher,
  pass: 0 | 1 | 2,
  a: View,
  b: View,
  geometry: Geometry,
  bias?: View,
  activation?: Epilogue,
): Storage {
  const { images, groups, inputs, outputs, flipped } = geometry;
  const taps = volume(geometry, "kernel");
  const positions = images * volume(geometry, "output");
  const [m, n, k] =
    [[outputs, positions, inputs * taps], [inputs, images * volume(geometry, "input"), outputs * taps], [
      outputs,
      inputs * taps,
      positions,
    ]][pass];
  const extents = threeExtents(geometry);
  const along = (side: keyof Extent) => [side, extents.map((extent) => extent[side])];
  const parameters = {
    inputs,
    outputs,
    flipped: Number(flipped),
    ...Object.fromEntries((["input", "output", "kernel", "stride", "dilation", "padding"] as const).map(along)),
  };
  const sizes = { batches: groups, m, n, k };
  return multiply(gpu, {
    name: "convolution",
    operands: CONVOLUTION,
    variant: pass,
    parameters,
    sizes,
    depthIsContiguous: pass === 2,
    channels: groups * outputs,
    channelStride: volume(geometry, "output"),
    a: gpu.dense(a),
    b: gpu.dense(b),
    bias,
    activation,
  });
}
