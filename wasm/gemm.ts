// Single-threaded float32 matrix products: packed panels round one register kernel. Strides are in bytes.
import { PANEL_COLUMNS, PANEL_ROWS } from "../src/backend/cpu/protocol";
import { A_STEP_BYTES, Block } from "./registers";
import { Simd } from "./simd";
import { scratch, ZEROS } from "./thread";

/** Depth of a panel: one of A (24 KB) stays in L1 while those of B stream past it. */
export const DEPTH: usize = 256;
/** Columns of B packed at a time: 256 KB, which stays in L2. */
const WIDTH: usize = 256;
/** A panel of B holds eight floats for each step in depth. */
export const B_STEP_BYTES: usize = 32;
/** Rows of B this close together are as good as packed. */
const CLOSE_STRIDE: usize = 256;
/** With no more rows in A than this, B is read too few times to repay packing. */
const FEW_ROWS: usize = 12;

// The start of a thread's scratch: the block's description, a spare block of C, a panel of A, and B.
const EDGE: usize = 64;
const PANEL = EDGE + PANEL_ROWS * B_STEP_BYTES;
const PACKED = PANEL + DEPTH * A_STEP_BYTES;
/** Kernels that call the products keep clear of this much scratch. */
export const GEMM_SCRATCH_BYTES = PACKED + DEPTH * WIDTH * 4;

/** Packs up to four columns. Spare lanes repeat the first, and their results are dropped. */
function packFour(to: usize, from: usize, lanes: usize, laneStride: usize, depth: usize, depthStride: usize): void {
  const end = to + depth * B_STEP_BYTES;
  const b = lanes > 1 ? laneStride : 0, c = lanes > 2 ? laneStride * 2 : 0, d = lanes > 3 ? laneStride * 3 : 0;
  if (depthStride == 4) {
    for (; to + 4 * B_STEP_BYTES <= end; to += 4 * B_STEP_BYTES, from += 16) {
      Simd.storeTransposed(to, B_STEP_BYTES, v128.load(from), v128.load(from + b), v128.load(from + c), v128.load(from + d));
    }
  }
  for (; to < end; to += B_STEP_BYTES, from += depthStride) {
    v128.store(to, f32x4(load<f32>(from), load<f32>(from + b), load<f32>(from + c), load<f32>(from + d)));
  }
}

/** Packs a `depth` × `n` matrix as panels of eight columns, one after another. */
export function pack(to: usize, b: usize, n: usize, columnStride: usize, depth: usize, depthStride: usize): void {
  const panelBytes = depth * B_STEP_BYTES;
  if (columnStride != 4) {
    for (let column: usize = 0; column < n; column += PANEL_COLUMNS, to += panelBytes) {
      const from = b + column * columnStride, lanes = n - column;
      packFour(to, from, lanes, columnStride, depth, depthStride);
      packFour(to + 16, lanes > 4 ? from + columnStride * 4 : from, lanes > 4 ? lanes - 4 : 1, columnStride, depth, depthStride);
    }
    return;
  }
  // Two rows at a time: reads run along the rows, and each write fills a cache line.
  for (let step: usize = 0; step < depth; step += 2, to += 2 * B_STEP_BYTES, b += depthStride * 2) {
    const both = step + 1 < depth;
    for (let from = b, end = b + (n << 2), at = to; from < end; from += B_STEP_BYTES, at += panelBytes) {
      v128.store(at, v128.load(from));
      v128.store(at, v128.load(from, 16), 16);
      if (!both) continue;
      v128.store(at, v128.load(from + depthStride), 32);
      v128.store(at, v128.load(from + depthStride, 16), 48);
    }
  }
}

/** A block that does not fill the kernel's registers goes through a spare one, so as to write nothing past C. */
function multiplyEdge(block: Block, packing: bool, columns: i32, b: usize, c: usize, start: usize): void {
  const cStride = block.cStride, startStride = block.startStride, floor = block.floor, least = f32x4.splat(floor);
  let sums = scratch + EDGE;
  block.cStride = B_STEP_BYTES;
  block.startStride = 0;
  block.floor = -Infinity;
  if (packing) block.multiplyAndPack(b, sums, ZEROS);
  else block.multiply(b, sums, ZEROS);
  block.cStride = cStride;
  block.startStride = startStride;
  block.floor = floor;
  for (let rows = block.rows; rows > 0; rows--, sums += B_STEP_BYTES, c += cStride, start += startStride) {
    Simd.storeFirst(c, f32x4.pmax(f32x4.add(v128.load(sums), v128.load(start)), least), columns);
    Simd.storeFirst(c + 16, f32x4.pmax(f32x4.add(v128.load(sums, 16), v128.load(start, 16)), least), columns - 4);
  }
}

/**
 * C = max(start + A·B, floor) for 0 < depth ≤ DEPTH, where each eight columns of B are contiguous and
 * `bPanelStride` from the next. `start` is C itself to accumulate, a bias with stride 0, or 0 for nothing.
 */
export function multiplyPanels(
  m: usize, n: usize, depth: usize,
  a: usize, aRowStride: usize, aDepthStride: usize,
  b: usize, bPanelStride: usize, bDepthStride: usize,
  c: usize, cStride: usize,
  start: usize, startStride: usize, floor: f32,
): void {
  const block = changetype<Block>(scratch), startStep: usize = start ? B_STEP_BYTES : 0;
  block.depth = depth;
  block.aRowStride = aRowStride;
  block.aDepthStride = aDepthStride;
  block.panel = scratch + PANEL;
  block.bDepthStride = bDepthStride;
  block.cStride = cStride;
  block.startStride = startStride;
  block.floor = floor;
  for (let row: usize = 0; row < m; row += block.rows) {
    // Two rows alone cannot hide the latency of a multiply-add, so eight are cut as four and four.
    const rows: usize = m - row == PANEL_ROWS + 2 ? 4 : min<usize>(PANEL_ROWS, m - row);
    block.rows = rows;
    block.a = a + row * aRowStride;
    let panel = b, to = c + row * cStride, from = start ? start + row * startStride : ZEROS;
    for (let column: usize = 0; column < n; column += PANEL_COLUMNS) {
      if (column + PANEL_COLUMNS > n || rows & 1) multiplyEdge(block, column == 0, <i32> (n - column), panel, to, from);
      else if (column == 0) block.multiplyAndPack(panel, to, from);
      else block.multiply(panel, to, from);
      panel += bPanelStride;
      to += B_STEP_BYTES;
      from += startStep;
    }
  }
}

/** As `multiplyPanels`, for any strides of B and any k > 0. */
export function gemm(
  m: usize, n: usize, k: usize,
  a: usize, aRowStride: usize, aDepthStride: usize,
  b: usize, bColumnStride: usize, bDepthStride: usize,
  c: usize, cStride: usize,
  start: usize, startStride: usize, floor: f32,
): void {
  const inPlace = bColumnStride == 4 && (bDepthStride <= CLOSE_STRIDE || m <= FEW_ROWS), packed = scratch + PACKED;
  // Equal slices: a last sliver would pay for a whole pass over C.
  const slices = (k + DEPTH - 1) / DEPTH, sliceDepth = ((k + slices - 1) / slices + 3) & ~3;
  // Shallow panels leave room for more of them, so A is read fewer times.
  const maxWidth = DEPTH / sliceDepth * WIDTH;
  for (let column: usize = 0; column < n; column += maxWidth) {
    const width = min(maxWidth, n - column), to = c + (column << 2);
    let from = start ? start + (column << 2) : 0, fromStride = startStride;
    for (let done: usize = 0; done < k; done += sliceDepth, from = to, fromStride = cStride) {
      const depth = min(sliceDepth, k - done), part = b + column * bColumnStride + done * bDepthStride;
      if (!inPlace) pack(packed, part, width, bColumnStride, depth, bDepthStride);
      multiplyPanels(
        m, width, depth, a + done * aDepthStride, aRowStride, aDepthStride,
        inPlace ? part : packed, inPlace ? B_STEP_BYTES : depth * B_STEP_BYTES, inPlace ? bDepthStride : B_STEP_BYTES,
        to, cStride, from, fromStride, done + depth == k ? floor : -Infinity,
      );
    }
  }
}
