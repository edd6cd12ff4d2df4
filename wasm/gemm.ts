// Single-threaded float32 matrix products: packed panels round one register kernel. Strides are in bytes.
import { PANEL_COLUMNS, PANEL_DEPTH, PANEL_ROWS } from "../src/backend/cpu/protocol";
import { B_STEP_BYTES, pack } from "./packing";
import { A_STEP_BYTES, Block } from "./registers";
import { Simd } from "./simd";
import {
  compress,
  ENTRY_BYTES,
  isWorthCompressing,
  multiplyCompressed,
  NARROW,
  packIfFinite,
  SPARSE_STEP_BYTES,
  WIDE,
} from "./sparse";
import { scratch, ZEROS } from "./thread";

export const DEPTH: usize = PANEL_DEPTH;
/** Columns of B packed at a time: 256 KB, which stays in L2. */
const WIDTH: usize = 256;
/** Rows of B this close together are as good as packed. */
const CLOSE_STRIDE: usize = 256;
/** With no more rows in A than this, B is read too few times to repay packing. */
const FEW_ROWS: usize = 12;
/** Rows of A compressed at a time: half full, they take as much of L2 as a packed B. */
const SPARSE_ROWS: usize = 256;

// The start of a thread's scratch: the block's description, a spare block of C, a panel of A, then B,
// or for a sparse product, one panel of B and the entries of A, which take more.
const EDGE: usize = 64;
const PANEL = EDGE + B_STEP_BYTES * PANEL_ROWS;
const PACKED = PANEL + DEPTH * A_STEP_BYTES;
/** Kernels that call the products keep clear of this much scratch. */
export const GEMM_SCRATCH_BYTES: usize = PACKED + DEPTH * SPARSE_STEP_BYTES + SPARSE_ROWS * (4 + DEPTH * ENTRY_BYTES) +
  64;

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
  m: usize,
  n: usize,
  depth: usize,
  a: usize,
  aRowStride: usize,
  aDepthStride: usize,
  b: usize,
  bPanelStride: usize,
  bDepthStride: usize,
  c: usize,
  cStride: usize,
  start: usize,
  startStride: usize,
  floor: f32,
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

/** As `multiplyPanels`, for any strides of B. */
function multiplyDense(
  m: usize,
  n: usize,
  depth: usize,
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
  const inPlace = bColumnStride == 4 && (bDepthStride <= CLOSE_STRIDE || m <= FEW_ROWS), packed = scratch + PACKED;
  // Shallow panels leave room for more of them, so A is read fewer times.
  const maxWidth = DEPTH / depth * WIDTH;
  for (let column: usize = 0; column < n; column += maxWidth) {
    const width = min(maxWidth, n - column), part = b + column * bColumnStride;
    if (!inPlace) pack(packed, part, width, bColumnStride, depth, bDepthStride);
    multiplyPanels(
      m,
      width,
      depth,
      a,
      aRowStride,
      aDepthStride,
      inPlace ? part : packed,
      inPlace ? B_STEP_BYTES : depth * B_STEP_BYTES,
      inPlace ? bDepthStride : B_STEP_BYTES,
      c + (column << 2),
      cStride,
      start ? start + (column << 2) : 0,
      startStride,
      floor,
    );
  }
}

/** The same for up to SPARSE_ROWS rows, by way of their non-zero entries. Returns how many columns it did. */
function multiplySparse(
  m: usize,
  n: usize,
  depth: usize,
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
): usize {
  const panel = scratch + PACKED, ends = panel + DEPTH * SPARSE_STEP_BYTES, entries = ends + SPARSE_ROWS * 4;
  compress(ends, entries, m, depth, a, aRowStride, aDepthStride);
  let column: usize = 0;
  while (n - column >= NARROW) {
    // Two narrow panels in place of a wide one, where that leaves less over.
    const left = (n - column) & ~15, width = left < WIDE || left == 2 * NARROW ? NARROW : WIDE;
    if (!packIfFinite(panel, b + column * bColumnStride, width, bColumnStride, depth, bDepthStride)) break;
    multiplyCompressed(
      m,
      width,
      ends,
      entries,
      panel,
      c + (column << 2),
      cStride,
      start ? start + (column << 2) : ZEROS,
      startStride,
      floor,
    );
    column += width;
  }
  return column;
}

/** As `multiplyPanels`, for any strides of B and any k > 0. */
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
  // Equal slices: a last sliver would pay for a whole pass over C.
  const slices = (k + DEPTH - 1) / DEPTH, sliceDepth = ((k + slices - 1) / slices + 3) & ~3;
  for (let done: usize = 0; done < k; done += sliceDepth, start = c, startStride = cStride) {
    const depth = min(sliceDepth, k - done), least: f32 = done + depth == k ? floor : -Infinity;
    const left = a + done * aDepthStride, right = b + done * bDepthStride;
    const sparse = isWorthCompressing(m, n, depth, left, aRowStride, aDepthStride), band = sparse ? SPARSE_ROWS : m;
    for (let row: usize = 0; row < m; row += band) {
      const rows = min(band, m - row), part = left + row * aRowStride, to = c + row * cStride;
      const from = start ? start + row * startStride : 0;
      const column = sparse
        ? multiplySparse(
          rows,
          n,
          depth,
          part,
          aRowStride,
          aDepthStride,
          right,
          bColumnStride,
          bDepthStride,
          to,
          cStride,
          from,
          startStride,
          least,
        )
        : 0;
      multiplyDense(
        rows,
        n - column,
        depth,
        part,
        aRowStride,
        aDepthStride,
        right + column * bColumnStride,
        bColumnStride,
        bDepthStride,
        to + (column << 2),
        cStride,
        from ? from + (column << 2) : 0,
        startStride,
        least,
      );
    }
  }
}
