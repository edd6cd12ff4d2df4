// Launches factorisations and triangular solves. Each is halved down to narrow blocks, so most of its work is products.
import { widthOf } from "../../dtype.ts";
import type { EliminationKernels } from "../../fused.ts";
import { laneOf, type Program } from "../../program.ts";
import { View } from "../../view.ts";
import * as jobs from "../jobs.generated.ts";
import { launch } from "../pool.ts";
import { map } from "./map.ts";
import { multiplyInto } from "./matmul.ts";
import { addressOf, allocateLike, denseCopy, writableAddressOf } from "./operands.ts";

/** The most rows or columns that are eliminated one by one. */
const NARROW = 16;
/** Cholesky's products fill a square on the diagonal, of which half is needed. This is its greatest side. */
const BAND = 128;
/** Nanoseconds for a multiply-add in a narrow block. */
const COST = 0.3;

type Range = readonly [start: number, stop: number];

const halfOf = (length: number) => Math.ceil(length / 2 / NARROW) * NARROW;
const rowsOf = (x: View, [start, stop]: Range) => x.narrow(1, start, stop - start);
const blockOf = (x: View, rows: Range, [start, stop]: Range) => rowsOf(x, rows).narrow(2, start, stop - start);

const negations: Record<string, Program> = {};

function negated(x: View): View {
  if (x.strides[1] === 1 && x.strides[2] !== 1) return negated(x.swap(1, 2)).swap(1, 2);
  const { backend, dtype } = x.storage;
  const program = negations[dtype] ??= {
    inputs: [dtype],
    scalars: [],
    statements: [{ op: "neg", lane: laneOf(dtype), operands: [0] }],
    outputs: [{ value: 1, dtype }],
  };
  return new View(map(backend, program, [x], [], x.shape)[0], x.shape);
}

/** C −= A·B. Products only add, so the smaller operand changes sign. */
function subtractProduct(c: View, a: View, b: View): void {
  const negatesA = a.size < b.size;
  const negative = negated(negatesA ? a : b);
  multiplyInto(c, negatesA ? negative : a, negatesA ? b : negative, [c.shape[0]], { accumulates: true });
  negative.storage.free();
}

function substituteInPlace(triangle: View, b: View, upper: boolean, unit: boolean): void {
  const [count, size, columns] = b.shape;
  if (size > NARROW) {
    const halves: Range[] = [[0, halfOf(size)], [halfOf(size), size]];
    const [first, second] = upper ? halves.reverse() : halves;
    substituteInPlace(blockOf(triangle, first, first), rowsOf(b, first), upper, unit);
    subtractProduct(rowsOf(b, second), blockOf(triangle, second, first), rowsOf(b, first));
    return substituteInPlace(blockOf(triangle, second, second), rowsOf(b, second), upper, unit);
  }
  // An upper triangle is a lower one read backwards.
  const ordered = (x: View, axis: number) => upper ? x.narrow(axis, size - 1, size, -1) : x;
  const lower = ordered(ordered(triangle, 1), 2);
  const rows = ordered(b, 1);
  const width = widthOf(b.storage.dtype);
  const [triangleBatch, down, across] = lower.strides.map((stride) => stride * width);
  const [bBatch, bDown] = rows.strides.map((stride) => stride * width);
  const left = { triangle: addressOf(lower), triangleBatch, down, across, unit: Number(unit) };
  const right = { b: writableAddressOf(rows), bBatch, bDown, rowBytes: columns * width };
  launch(jobs.substitute({ width, size, ...left, ...right }), count, b.size * size * COST);
}

function eliminate(a: View, start: number, stop: number, order = 0): void {
  const [count, n] = a.shape;
  const job = jobs.eliminate({ width: widthOf(a.storage.dtype), n, start, stop, a: writableAddressOf(a), order });
  launch(job, count, count * n * (stop - start) ** 2 * COST);
}

function choleskyInPlace(a: View, start: number, stop: number): void {
  if (stop - start <= NARROW) return eliminate(a, start, stop);
  const middle = Math.max(start + halfOf(stop - start), stop - BAND);
  const done: Range = [start, middle];
  const next: Range = [middle, stop];
  const rest: Range = [middle, a.shape[1]];
  choleskyInPlace(a, start, middle);
  subtractProduct(blockOf(a, next, rest), blockOf(a, done, next).swap(1, 2), blockOf(a, done, rest));
  choleskyInPlace(a, middle, stop);
}

function luInPlace(a: View, start: number, stop: number, order: number): void {
  if (stop - start <= NARROW) return eliminate(a, start, stop, order);
  const middle = start + halfOf(stop - start);
  const done: Range = [start, middle];
  const next: Range = [middle, stop];
  const rest: Range = [middle, a.shape[1]];
  luInPlace(a, start, middle, order);
  substituteInPlace(blockOf(a, done, done), blockOf(a, done, next), false, true);
  subtractProduct(blockOf(a, rest, next), blockOf(a, rest, done), blockOf(a, done, next));
  luInPlace(a, middle, stop, order);
}

export const elimination: EliminationKernels = {
  cholesky(a) {
    const factor = denseCopy(a.swap(1, 2));
    choleskyInPlace(factor, 0, a.shape[1]);
    return factor.storage;
  },

  lu(a) {
    const [count, n] = a.shape;
    const order = allocateLike(a, count * n, "int32");
    const rows = order.values;
    for (let i = 0; i < rows.length; i++) rows[i] = i % n;
    const factors = denseCopy(a);
    luInPlace(factors, 0, n, order.address);
    return [factors.storage, order];
  },

  substitute(triangle, b, upper, unit) {
    const x = denseCopy(b);
    substituteInPlace(triangle, x, upper, unit);
    return x.storage;
  },
};
