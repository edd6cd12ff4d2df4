// Launches matrix products, and chooses how to share each out.
import type { Epilogue, Storage } from "../../contract.ts";
import { rankOf, widthOf } from "../../dtype.ts";
import { conversion, type Program } from "../../program.ts";
import { coalesce, type Shape, sizeOf, View } from "../../view.ts";
import { native } from "../engine.ts";
import * as jobs from "../jobs.generated.ts";
import { launch, threadsFor } from "../pool.ts";
import { Opcode, PANEL_COLUMNS, PANEL_DEPTH, PANEL_ROWS, ROW_GRAIN } from "../protocol.ts";
import { map } from "./map.ts";
import { addressOf, allocateLike, dense, denseAddressOf, writableAddressOf } from "./operands.ts";
import { sumParts } from "./rows.ts";

/** Nanoseconds for one multiply-add in the register kernel. */
export const MULTIPLY_COST = 0.04;
/** Nanoseconds to pack or read one element of an operand. */
const PACK_COST = 0.15;
const FLOAT64_SLOWDOWN = 3;
/** Each range packs its own operands, which costs about 5% at these lengths and less at greater ones. */
const MIN_ROWS = 96;
const MIN_COLUMNS = 128;
/** A B this narrow costs little to pack, if it is packed at all, so ranges of rows can be shorter. */
const NARROW = 64;
const MIN_NARROW_ROWS = 32;
/** A square B with this side fills an L2 cache. */
const LARGE_SIDE = 512;
/** A deep product is summed in up to this many parts, whatever the number of threads. */
const MAX_PARTS = 8;
/** With more rows than this, packing B is a small part of a product. */
const THIN_ROWS = 64;
/** Shallower dot products spend too long adding up their lanes, and deeper ones lose accuracy. */
const MIN_THIN_DEPTH = 128;
const MAX_THIN_DEPTH = 4096;
/** Each row has its own lanes to add up, whereas packing is done once. They cost the same at about this depth a row. */
const THIN_DEPTH_PER_ROW = 6;

/** How many times as fast as our own kernel they now are. Beside a native BLAS, all other work weighs that much more. */
export function speedOfProducts(): number {
  return native.blas ? 3 : 1;
}

/**
 * A large B is shared out by columns, so that it is packed only once. Otherwise the cut runs between rows, as in the
 * kernels before and after, so that each core finds its share in its own cache.
 */
function cutsByColumns(m: number, n: number, k: number, threads: number): boolean {
  if (m < 2 * PANEL_ROWS * threads) return n > m;
  return n > NARROW && n >= m && k >= m || Math.min(n, k) >= LARGE_SIDE;
}

/** Whether to multiply by dot products, which read B where it lies and need all of A in L2. */
function isThin(m: number, n: number, k: number): boolean {
  const suitsDepth = k >= Math.max(MIN_THIN_DEPTH, THIN_DEPTH_PER_ROW * m) && k <= MAX_THIN_DEPTH;
  return m <= THIN_ROWS && n > NARROW && suitsDepth && m * k <= LARGE_SIDE ** 2 / 2;
}

/** What a product does besides multiplying. */
interface Extras {
  readonly bias?: View;
  readonly activation?: Epilogue;
  /** Follows each product with the sum of each row of its A, whose columns must be contiguous. */
  readonly rowSums?: boolean;
  /** The depth of the last product of the batch, if that is less. */
  readonly lastDepth?: number;
  /** Whether to add to what the result holds. */
  readonly accumulates?: boolean;
}

export function matmul(a: View, b: View, batch: Shape, bias?: View, activation?: Epilogue): Storage {
  if (a.storage.dtype === "int32") return multiplyIntegers(a, b, batch);
  const plain = batch.length === 0 && !bias && !activation && a.storage.dtype === "float32";
  return plain ? multiplyInParts(a, b, false) : multiply(a, b, batch, { bias, activation });
}

export function affineGradient(dy: View, x: View): View[] {
  const outputs = dy.shape[1];
  const inputs = x.shape[1];
  const both = multiplyInParts(dense(dy).swap(0, 1), x, true);
  return [new View(both, [outputs, inputs]), new View(both, [outputs], [1], outputs * inputs)];
}

/** A weight's gradient is a deep sum over the batch. Cut between observations, each core reads only its own. */
function multiplyInParts(a: View, b: View, rowSums: boolean): Storage {
  const m = a.shape[0];
  const k = a.shape[1];
  const n = b.shape[1];
  const parts = 2 * Math.min(MAX_PARTS / 2, Math.floor(k / 2 / Math.max(m, n, PANEL_DEPTH)));
  if (parts === 0) return multiply(a, b, [], { rowSums });
  const depth = Math.ceil(k / parts);
  const lastDepth = k - (parts - 1) * depth;
  const left = new View(a.storage, [parts, m, depth], [depth * a.strides[1], ...a.strides], a.offset);
  const right = new View(b.storage, [parts, depth, n], [depth * b.strides[0], ...b.strides], b.offset);
  return sumParts(multiply(left, right, [parts], { rowSums, lastDepth }), parts);
}

const TO_DOUBLES = conversion("int32", "float64");
const TO_INTEGERS = conversion("float64", "int32");

/** By way of float64, which holds every sum that int32 can. */
function multiplyIntegers(a: View, b: View, batch: Shape): Storage {
  const convert = (x: View, program: Program) => map(x.storage.backend, program, [x], [], x.shape)[0];
  const [left, right] = [a, b].map((x) => new View(convert(x, TO_DOUBLES), x.shape));
  const sums = matmul(left, right, batch);
  return convert(new View(sums, [sums.size]), TO_INTEGERS);
}

function multiply(a: View, b: View, batch: Shape, extras: Extras): Storage {
  const m = a.shape[a.shape.length - 2];
  const n = b.shape[b.shape.length - 1];
  const count = sizeOf(batch);
  const stride = m * (extras.rowSums ? n + 1 : n);
  const c = allocateLike(a, count * stride);
  if (c.size > 0) multiplyInto(new View(c, [count, m, n], [stride, n, 1]), a, b, batch, extras);
  return c;
}

/** `c` is [m, n], or [products, m, n], and its rows are contiguous. */
export function multiplyInto(c: View, a: View, b: View, batch: Shape, extras: Extras = {}): void {
  const { bias, activation = "copy", rowSums = false, lastDepth, accumulates = false } = extras;
  const aRow = a.shape.length - 2;
  const bRow = b.shape.length - 2;
  const m = a.shape[aRow];
  const k = a.shape[aRow + 1];
  const n = b.shape[bRow + 1];
  const count = sizeOf(batch);
  const { dtype } = c.storage;
  const width = widthOf(dtype);

  const cost = count * k * (m * n * MULTIPLY_COST + (m + n) * PACK_COST) * (width === 8 ? FLOAT64_SLOWDOWN : 1);
  const rowsByRows = a.strides[aRow + 1] === 1 && b.strides[bRow] === 1 && b.strides[bRow + 1] === k;
  const thin = rowsByRows && !accumulates && lastDepth === undefined && isThin(m, n, k);
  const byColumns = thin || cutsByColumns(m, n, k, Math.ceil(threadsFor(cost) / count));
  const units = Math.ceil(byColumns ? n / PANEL_COLUMNS : m / ROW_GRAIN);
  const ranges = Math.max(1, byColumns ? n / MIN_COLUMNS : m / (n > NARROW ? MIN_ROWS : MIN_NARROW_ROWS));
  const axes = count > 1 ? coalesce(batch, [a.batch, b.batch]) : [];
  const job = jobs.matmul({
    type: rankOf(dtype),
    m,
    n,
    k,
    lastDepth: lastDepth ?? k,
    a: addressOf(a),
    aRowStride: a.strides[aRow] * width,
    aDepthStride: a.strides[aRow + 1] * width,
    b: addressOf(b),
    bColumnStride: b.strides[bRow + 1] * width,
    bDepthStride: b.strides[bRow] * width,
    c: writableAddressOf(c),
    cRowStride: c.strides[c.shape.length - 2] * width,
    cBatchStride: c.strides[0] * width,
    accumulates,
    bias: bias ? denseAddressOf(bias) : 0,
    activation: Opcode[activation],
    rowSums,
    count,
    byColumns,
    thin,
  });
  for (let i = 0; i < axes.length; i += 3) job.push(axes[i], axes[i + 1] * width, axes[i + 2] * width);
  launch(job, count * units, cost / speedOfProducts(), 1, count * Math.max(1, ranges / speedOfProducts()));
}
