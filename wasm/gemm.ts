// Single-threaded float32 matrix products: packed panels round one register kernel. Strides are in bytes.
import { PANEL_COLUMNS, PANEL_ROWS } from "../src/backend/cpu/protocol";
import { Simd } from "./simd";
import { scratch, ZEROS } from "./thread";

/** Depth of a panel: one of A (8 KB) stays in L1 while those of B stream past it. */
export const DEPTH: usize = 256;
/** Columns of B packed at a time: 256 KB, which stays in L2. */
const WIDTH: usize = 256;
/** A panel holds eight floats for each step in depth. */
export const STEP_BYTES: usize = 32;

const EDGE_BYTES: usize = 256;
const PANEL_BYTES = DEPTH * STEP_BYTES;
/** How much of a thread's scratch the products use; kernels that call them keep clear of it. */
export const GEMM_SCRATCH_BYTES = EDGE_BYTES + PANEL_BYTES + DEPTH * WIDTH * 4;

/** Packs up to eight rows of A or columns of B. Spare lanes hold harmless values whose results are dropped. */
export function pack(to: usize, from: usize, lanes: usize, laneStride: usize, depth: usize, depthStride: usize): void {
  const end = to + depth * STEP_BYTES;
  if (laneStride == 4) {
    const low = Simd.firstLanes(<i32> lanes), high = Simd.firstLanes(<i32> lanes - 4);
    for (; to < end; to += STEP_BYTES, from += depthStride) {
      v128.store(to, v128.and(v128.load(from), low));
      v128.store(to, v128.and(v128.load(from, 16), high), 16);
    }
    return;
  }
  packFour(to, from, lanes, laneStride, depth, depthStride);
  if (lanes > 4) packFour(to + 16, from + 4 * laneStride, lanes - 4, laneStride, depth, depthStride);
  else for (; to < end; to += STEP_BYTES) v128.store(to, f32x4.splat(0), 16);
}

function packFour(to: usize, from: usize, lanes: usize, laneStride: usize, depth: usize, depthStride: usize): void {
  const end = to + depth * STEP_BYTES;
  const b = lanes > 1 ? laneStride : 0, c = lanes > 2 ? laneStride * 2 : 0, d = lanes > 3 ? laneStride * 3 : 0;
  if (depthStride == 4) {
    for (; to + 4 * STEP_BYTES <= end; to += 4 * STEP_BYTES, from += 16) {
      Simd.storeTransposed(
        to,
        STEP_BYTES,
        v128.load(from),
        v128.load(from + b),
        v128.load(from + c),
        v128.load(from + d),
      );
    }
  }
  for (; to < end; to += STEP_BYTES, from += depthStride) {
    v128.store(to, f32x4(load<f32>(from), load<f32>(from + b), load<f32>(from + c), load<f32>(from + d)));
  }
}

/** Packs a `depth` × `n` matrix as panels of eight columns, one after another. */
export function packColumns(
  to: usize,
  b: usize,
  n: usize,
  columnStride: usize,
  depth: usize,
  depthStride: usize,
): void {
  for (let column: usize = 0; column < n; column += PANEL_COLUMNS, to += depth * STEP_BYTES) {
    pack(to, b + column * columnStride, min<usize>(PANEL_COLUMNS, n - column), columnStride, depth, depthStride);
  }
}

class Registers {
  @inline
  static finishRow(c: usize, start: usize, low: v128, high: v128, floor: v128): void {
    v128.store(c, f32x4.pmax(f32x4.add(low, v128.load(start)), floor));
    v128.store(c, f32x4.pmax(f32x4.add(high, v128.load(start, 16)), floor), 16);
  }

  /** C = max(start + A·B, floor) on `rows` × 8, with `rows` a constant. */
  @inline
  static multiply(
    rows: i32,
    a: usize,
    b: usize,
    depth: usize,
    c: usize,
    cStride: usize,
    start: usize,
    startStride: usize,
    floor: f32,
  ): void {
    let low0 = f32x4.splat(0), low1 = low0, low2 = low0, low3 = low0, low4 = low0, low5 = low0;
    let high0 = low0, high1 = low0, high2 = low0, high3 = low0, high4 = low0, high5 = low0;
    const end = a + depth * STEP_BYTES;
    do {
      const low = v128.load(b), high = v128.load(b, 16);
      let x = v128.load32_splat(a);
      low0 = Simd.madd(x, low, low0);
      high0 = Simd.madd(x, high, high0);
      x = v128.load32_splat(a, 4);
      low1 = Simd.madd(x, low, low1);
      high1 = Simd.madd(x, high, high1);
      if (rows > 2) {
        x = v128.load32_splat(a, 8);
        low2 = Simd.madd(x, low, low2);
        high2 = Simd.madd(x, high, high2);
        x = v128.load32_splat(a, 12);
        low3 = Simd.madd(x, low, low3);
        high3 = Simd.madd(x, high, high3);
      }
      if (rows > 4) {
        x = v128.load32_splat(a, 16);
        low4 = Simd.madd(x, low, low4);
        high4 = Simd.madd(x, high, high4);
        x = v128.load32_splat(a, 20);
        low5 = Simd.madd(x, low, low5);
        high5 = Simd.madd(x, high, high5);
      }
      a += STEP_BYTES;
      b += STEP_BYTES;
    } while (a != end);

    const least = f32x4.splat(floor);
    Registers.finishRow(c, start, low0, high0, least);
    Registers.finishRow(c + cStride, start + startStride, low1, high1, least);
    if (rows > 2) {
      Registers.finishRow(c + 2 * cStride, start + 2 * startStride, low2, high2, least);
      Registers.finishRow(c + 3 * cStride, start + 3 * startStride, low3, high3, least);
    }
    if (rows > 4) {
      Registers.finishRow(c + 4 * cStride, start + 4 * startStride, low4, high4, least);
      Registers.finishRow(c + 5 * cStride, start + 5 * startStride, low5, high5, least);
    }
  }
}

function multiplyPanels(
  rows: usize,
  a: usize,
  b: usize,
  depth: usize,
  c: usize,
  cStride: usize,
  start: usize,
  startStride: usize,
  floor: f32,
): void {
  if (rows > 4) Registers.multiply(6, a, b, depth, c, cStride, start, startStride, floor);
  else if (rows > 2) Registers.multiply(4, a, b, depth, c, cStride, start, startStride, floor);
  else Registers.multiply(2, a, b, depth, c, cStride, start, startStride, floor);
}

/**
 * C = max(start + A·B, floor) for packed B and 0 < depth ≤ DEPTH.
 * `start` is C itself to accumulate, a bias with stride 0, or 0 for nothing.
 */
export function multiplyPacked(
  m: usize,
  n: usize,
  depth: usize,
  a: usize,
  aRowStride: usize,
  aDepthStride: usize,
  packedB: usize,
  c: usize,
  cStride: usize,
  start: usize,
  startStride: usize,
  floor: f32,
): void {
  const edge = scratch, packedA = scratch + EDGE_BYTES;
  for (let row: usize = 0; row < m;) {
    // Two rows alone cannot hide the latency of a multiply-add, so eight are cut as four and four.
    const rows: usize = m - row == PANEL_ROWS + 2 ? 4 : min<usize>(PANEL_ROWS, m - row);
    pack(packedA, a + row * aRowStride, rows, aRowStride, depth, aDepthStride);
    let b = packedB;
    for (let column: usize = 0; column < n; column += PANEL_COLUMNS, b += depth * STEP_BYTES) {
      const to = c + row * cStride + (column << 2);
      const from = start ? start + row * startStride + (column << 2) : ZEROS;
      if (column + PANEL_COLUMNS <= n && (rows & 1) == 0) {
        multiplyPanels(rows, packedA, b, depth, to, cStride, from, startStride, floor);
        continue;
      }
      multiplyPanels(rows, packedA, b, depth, edge, STEP_BYTES, ZEROS, 0, -Infinity);
      finishEdge(rows, <i32> (n - column), to, cStride, from, startStride, floor);
    }
    row += rows;
  }
}

function finishEdge(
  rows: usize,
  columns: i32,
  c: usize,
  cStride: usize,
  start: usize,
  startStride: usize,
  floor: f32,
): void {
  const least = f32x4.splat(floor);
  for (let sums = scratch; rows > 0; rows--, sums += STEP_BYTES, c += cStride, start += startStride) {
    Simd.storeFirst(c, f32x4.pmax(f32x4.add(v128.load(sums), v128.load(start)), least), columns);
    Simd.storeFirst(c + 16, f32x4.pmax(f32x4.add(v128.load(sums, 16), v128.load(start, 16)), least), columns - 4);
  }
}

/** As `multiplyPacked`, for any strides of B and any k > 0. */
export function gemm(
  m: usize,
  n: usize,
  k: usize,
  a: usize,
  aRowStride: usize,
  aDepthStride: usize,
  b: usize,
  bColumnStride: usize,
  bDepthStride: usize,
  c: usize,
  cStride: usize,
  start: usize,
  startStride: usize,
  floor: f32,
): void {
  const packedB = scratch + EDGE_BYTES + PANEL_BYTES;
  // Equal slices: a last sliver would pay for a whole pass over C.
  const slices = (k + DEPTH - 1) / DEPTH, sliceDepth = ((k + slices - 1) / slices + 3) & ~3;
  for (let column: usize = 0; column < n; column += WIDTH) {
    const width = min(WIDTH, n - column), to = c + (column << 2);
    let from = start ? start + (column << 2) : 0, fromStride = startStride;
    for (let done: usize = 0; done < k; done += sliceDepth, from = to, fromStride = cStride) {
      const depth = min(sliceDepth, k - done), least: f32 = done + depth == k ? floor : -Infinity;
      packColumns(packedB, b + column * bColumnStride + done * bDepthStride, width, bColumnStride, depth, bDepthStride);
      multiplyPacked(
        m,
        width,
        depth,
        a + done * aDepthStride,
        aRowStride,
        aDepthStride,
        packedB,
        to,
        cStride,
        from,
        fromStride,
        least,
      );
    }
  }
}
