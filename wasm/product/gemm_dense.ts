// Products by way of packed panels and the register kernel.
import { PANEL_COLUMNS, PANEL_DEPTH, PANEL_ROWS } from "../../src/backend/cpu/protocol";
import { Simd } from "../numerics/simd";
import { scratch, ZEROS } from "../runtime/context";
import { Matrix, partOf } from "./matrix";
import { A_STEP_BYTES, Strip } from "./microkernel";
import { B_STEP_BYTES, pack } from "./packing";

export const DEPTH: usize = PANEL_DEPTH;
/** Columns of B packed at a time: 256 KB, which stays in L2. */
const WIDTH: usize = 256;
/** Rows of B this close together are as good as packed. */
const CLOSE_STRIDE: usize = 256;
/** With no more rows in A than this, B is read too few times to repay packing. */
const FEW_ROWS: usize = 12;

// The start of a thread's scratch: the strip's description, a spare block of C, a panel of A, then B.
const EDGE: usize = 64;
const PANEL = EDGE + B_STEP_BYTES * PANEL_ROWS;
const PACKED = PANEL + DEPTH * A_STEP_BYTES;
/** Kernels that call only `multiplyPanels` keep clear of this much scratch. */
export const PANELS_SCRATCH_BYTES = PACKED;

/** A block of fewer than eight columns goes through a spare one, so as to write nothing past C. */
function multiplyEdge(strip: Strip, packing: bool, columns: i32, b: usize, c: usize, start: usize): void {
  const cStride = strip.cStride;
  const startStride = strip.startStride;
  const floor = strip.floor;
  const least = f32x4.splat(floor);
  let sums = scratch + EDGE;
  strip.cStride = B_STEP_BYTES;
  strip.floor = -Infinity;
  if (packing) strip.multiplyAndPack(b, sums, 0);
  else strip.multiply(1, b, sums, 0);
  strip.cStride = cStride;
  strip.floor = floor;
  if (!start) start = ZEROS;
  for (let rows = strip.rows; rows > 0; rows--, sums += B_STEP_BYTES, c += cStride, start += startStride) {
    Simd.storeFirst(c, f32x4.pmax(f32x4.add(v128.load(sums), v128.load(start)), least), columns);
    Simd.storeFirst(c + 16, f32x4.pmax(f32x4.add(v128.load(sums, 16), v128.load(start, 16)), least), columns - 4);
  }
}

/** As `gemm`, for a depth up to DEPTH and a B whose every eight columns are contiguous, as they are once packed. */
export function multiplyPanels(
  m: usize,
  n: usize,
  depth: usize,
  a: v128,
  b: v128,
  c: v128,
  start: v128,
  floor: f32,
): void {
  const strip = changetype<Strip>(scratch);
  const blocks = n / PANEL_COLUMNS;
  const over = <i32> (n % PANEL_COLUMNS);
  const panels = Matrix.address(b);
  const panelStride = Matrix.across(b) * PANEL_COLUMNS;
  const startStep = Matrix.across(start) * PANEL_COLUMNS;
  strip.depth = depth;
  strip.aRowStride = Matrix.down(a);
  strip.aDepthStride = Matrix.across(a);
  strip.panel = scratch + PANEL;
  strip.bPanelStride = panelStride;
  strip.bDepthStride = Matrix.down(b);
  strip.cStride = Matrix.down(c);
  strip.startStride = Matrix.down(start);
  strip.floor = floor;
  for (let row: usize = 0; row < m; row += strip.rows) {
    // Two rows alone cannot hide the latency of a multiply-add, so eight are cut as four and four.
    strip.rows = m - row == PANEL_ROWS + 2 ? 4 : min<usize>(PANEL_ROWS, m - row);
    strip.a = Matrix.address(a) + row * Matrix.down(a);
    const to = Matrix.address(c) + row * Matrix.down(c);
    const from = Matrix.address(start) + row * Matrix.down(start);
    if (blocks > 0) strip.multiplyAndPack(panels, to, from);
    if (blocks > 1) strip.multiply(blocks - 1, panels + panelStride, to + B_STEP_BYTES, from + startStep);
    if (!over) continue;
    const edge = panels + blocks * panelStride;
    multiplyEdge(strip, blocks == 0, over, edge, to + blocks * B_STEP_BYTES, from + blocks * startStep);
  }
}

/** As `gemm`, for a depth up to DEPTH. */
export function multiplyDense(
  m: usize,
  n: usize,
  depth: usize,
  a: v128,
  b: v128,
  c: v128,
  start: v128,
  floor: f32,
): void {
  const inPlace = Matrix.across(b) == 4 && (Matrix.down(b) <= CLOSE_STRIDE || m <= FEW_ROWS);
  // Shallow panels leave room for more of them, so A is read fewer times.
  const maxWidth = DEPTH / depth * WIDTH;
  for (let column: usize = 0; column < n; column += maxWidth) {
    const width = min(maxWidth, n - column);
    const part = partOf(b, 0, column);
    const panels = inPlace ? part : pack(scratch + PACKED, part, depth, width);
    multiplyPanels(m, width, depth, a, panels, partOf(c, 0, column), partOf(start, 0, column), floor);
  }
}
