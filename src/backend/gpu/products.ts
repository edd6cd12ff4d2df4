// Launches matrix products, and convolutions as products.
import type { Epilogue, Storage } from "../contract.ts";
import { type Extent, type Geometry, threeExtents, volume } from "../fused.ts";
import { type Shape, sizeOf, View } from "../view.ts";
import { axesOf, type Kernel, type Launcher, wgslType } from "./launcher.ts";
import { reduce } from "./lines.ts";
import { CONVOLUTION, ELEMENTARY, MATMUL, PRODUCT_THIN, PRODUCT_TILED } from "./shaders.ts";

const TILE = 64;
/** With a side shorter than this, most of a tile would be idle. */
const MIN_TILED_SIDE = 12;
/** A product with fewer results than this cannot occupy a device, so a deep one is summed in parts. */
const BUSY_RESULTS = 1 << 18;
const MIN_PART_DEPTH = 1024;

interface Product {
  readonly name: string;
  /** Defines `prepare`, `load_a`, `load_b` and `store_c`, for this variant. */
  readonly operands: string;
  readonly variant?: number;
  readonly parameters: Kernel["parameters"];
  readonly sizes: { batches: number; m: number; n: number; k: number };
  readonly a: View;
  readonly b: View;
  readonly bias?: View;
  readonly activation?: Epilogue;
}

function multiply(
  gpu: Launcher,
  { name, operands, variant, parameters, sizes, a, b, bias: given, activation }: Product,
): Storage {
  const { batches, m, n, k } = sizes, { dtype } = a.storage, size = batches * m * n, bias = given && gpu.dense(given);
  const splits = !bias && !activation && dtype === "float32" && size > 0;
  const parts = splits ? Math.max(1, Math.min(Math.floor(k / MIN_PART_DEPTH), Math.floor(BUSY_RESULTS / size))) : 1;
  const c = gpu.allocate(dtype, parts * size), tiled = Math.min(m, n) >= MIN_TILED_SIDE;
  const sum = bias ? "sum + bias[p.bias_offset + channel]" : "sum",
    finished = activation ? `op_${activation}(${sum})` : sum;
  gpu.run({
    name,
    variant: `${variant} ${tiled} ${finished}`,
    source: () =>
      `alias T = ${wgslType(dtype)}; const PASS = ${variant ?? 0}; ${ELEMENTARY} ${operands} ${
        tiled ? PRODUCT_TILED : PRODUCT_THIN
      }
      fn finish(sum: T, channel: i32) -> T { return ${finished}; }`,
    parameters: {
      ...sizes,
      parts,
      part_depth: Math.ceil(k / parts),
      a_offset: a.offset,
      b_offset: b.offset,
      bias_offset: bias?.offset ?? 0,
      ...parameters,
    },
    reads: { a: a.storage, b: b.storage, ...bias && { bias: bias.storage } },
    writes: { c },
    ...tiled ? { groups: parts * batches * Math.ceil(m / TILE) * Math.ceil(n / TILE) } : { size: c.size },
  });
  return parts === 1 ? c : reduce(gpu, "sum", new View(c, [c.size]), { outer: 1, length: parts, inner: size }, dtype);
}

export function matmul(gpu: Launcher, a: View, b: View, batch: Shape, bias?: View, activation?: Epilogue): Storage {
  const [m, k] = a.shape.slice(-2), [a_row, a_step] = a.strides.slice(-2), [b_step, b_column] = b.strides.slice(-2);
  const parameters = {
    a_row,
    a_step,
    b_step,
    b_column,
    a_batch: axesOf(a.batch, batch),
    b_batch: axesOf(b.batch, batch),
  };
  const sizes = { batches: sizeOf(batch), m, n: b.shape[b.shape.length - 1], k };
  return multiply(gpu, { name: "matmul", operands: MATMUL, parameters, sizes, a, b, bias, activation });
}

/** `pass` is 0 for the output, 1 for the input's gradient and 2 for the weight's, as in convolution.wgsl. */
export function convolution(
  gpu: Launcher,
  pass: 0 | 1 | 2,
  a: View,
  b: View,
  geometry: Geometry,
  bias?: View,
  activation?: Epilogue,
): Storage {
  const { images, groups, inputs, outputs, flipped } = geometry,
    taps = volume(geometry, "kernel"),
    positions = images * volume(geometry, "output");
  const [m, n, k] =
    [[outputs, positions, inputs * taps], [inputs, images * volume(geometry, "input"), outputs * taps], [
      outputs,
      inputs * taps,
      positions,
    ]][pass];
  const extents = threeExtents(geometry), along = (side: keyof Extent) => [side, extents.map((extent) => extent[side])];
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
    a: gpu.dense(a),
    b: gpu.dense(b),
    bias,
    activation,
  });
}
