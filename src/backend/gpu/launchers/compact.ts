// Launches the kernels that read compact matrices.
import type { Storage } from "../../contract.ts";
import { BLOCK_WEIGHTS } from "../../cpu/protocol.ts";
import type { Compact } from "../../fused.ts";
import type { View } from "../../view.ts";
import type { Dispatcher } from "../dispatcher.ts";
import { COMPACT, COMPACT_PRODUCT } from "../shaders.ts";
import { multiply } from "./products.ts";

export function compactProduct(gpu: Dispatcher, x: View, matrix: Compact, bias?: View): Storage {
  const [n, blocks, bits] = matrix.codes.shape;
  const k = x.shape.at(-1)!;
  const scales = gpu.dense(matrix.scales);
  return multiply(gpu, {
    name: "a compact product",
    operands: COMPACT + COMPACT_PRODUCT,
    hasRuns: true,
    variant: bits,
    parameters: { blocks, scales_offset: scales.offset },
    reads: { scales: scales.storage },
    sizes: { batches: 1, m: x.size / k, n, k },
    depthIsContiguous: true,
    a: gpu.dense(x),
    b: gpu.dense(matrix.codes),
    bias,
    channels: n,
    channelStride: 1,
  });
}

export function expand(gpu: Dispatcher, matrix: Compact): Storage {
  const [codes, scales] = [gpu.dense(matrix.codes), gpu.dense(matrix.scales)];
  const size = scales.size * BLOCK_WEIGHTS;
  const y = gpu.allocate("float32", size);
  const variant = `const PASS = ${codes.shape[2]};`;
  gpu.run({
    name: "a compact matrix's floats",
    variant,
    source: () => `${variant} ${COMPACT} fn each(i: i32) { y[i] = weight_at(i / BLOCK, i % BLOCK); }`,
    parameters: { b_offset: codes.offset, scales_offset: scales.offset },
    reads: { b: codes.storage, scales: scales.storage },
    writes: { y },
    size,
  });
  return y;
}
