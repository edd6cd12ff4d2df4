// Lays out the right operand of a product as the register kernel reads it. Strides are in bytes.
import { PANEL_COLUMNS } from "../../src/backend/cpu/protocol";
import { Simd } from "../numerics/simd";
import { Matrix } from "./matrix";

/** A panel of B holds eight floats for each step in depth. */
export const B_STEP_BYTES: usize = 32;

/** Packs up to four columns. Spare lanes repeat the first, and their results are dropped. */
export function packFour(
  to: usize,
  toStride: usize,
  from: usize,
  lanes: usize,
  laneStride: usize,
  depth: usize,
  depthStride: usize,
): void {
  const end = to + depth * toStride;
  const b = lanes > 1 ? laneStride : 0;
  const c = lanes > 2 ? laneStride * 2 : 0;
  const d = lanes > 3 ? laneStride * 3 : 0;
  if (depthStride == 4) {
    for (; to + toStride * 4 <= end; to += toStride * 4, from += 16) {
      Simd.storeTransposed(
        to,
        toStride,
        v128.load(from),
        v128.load(from + b),
        v128.load(from + c),
        v128.load(from + d),
      );
    }
  }
  for (; to < end; to += toStride, from += depthStride) {
    v128.store(to, f32x4(load<f32>(from), load<f32>(from + b), load<f32>(from + c), load<f32>(from + d)));
  }
}

/** A packed matrix. Its stride across holds for whole panels only. */
export function packedAt(address: usize, depth: usize): v128 {
  return Matrix.of(address, B_STEP_BYTES, depth << 2);
}

/** Packs a `depth` × `n` matrix as panels of eight columns, one after another. */
export function pack(to: usize, matrix: v128, depth: usize, n: usize): v128 {
  const panelBytes = depth * B_STEP_BYTES;
  const packed = packedAt(to, depth);
  const columnStride = Matrix.across(matrix);
  const depthStride = Matrix.down(matrix);
  let b = Matrix.address(matrix);
  if (columnStride != 4) {
    for (let column: usize = 0; column < n; column += PANEL_COLUMNS, to += panelBytes) {
      const from = b + column * columnStride;
      const lanes = n - column;
      packFour(to, B_STEP_BYTES, from, lanes, columnStride, depth, depthStride);
      packFour(
        to + 16,
        B_STEP_BYTES,
        lanes > 4 ? from + columnStride * 4 : from,
        lanes > 4 ? lanes - 4 : 1,
        columnStride,
        depth,
        depthStride,
      );
    }
    return packed;
  }
  // Two rows at a time: reads run along the rows, and each write fills a cache line.
  for (let step: usize = 0; step < depth; step += 2, to += 2 * B_STEP_BYTES, b += depthStride * 2) {
    const both = step + 1 < depth;
    const end = b + (n << 2);
    let at = to;
    for (let from = b; from < end; from += B_STEP_BYTES, at += panelBytes) {
      v128.store(at, v128.load(from));
      v128.store(at, v128.load(from, 16), 16);
      if (!both) continue;
      v128.store(at, v128.load(from + depthStride), 32);
      v128.store(at, v128.load(from + depthStride, 16), 48);
    }
  }
  return packed;
}
