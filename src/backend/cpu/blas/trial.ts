// Tries a native BLAS before trusting it.

import { nativeAddressOf } from "../../../host.ts";
import { ARRAY_OF, type DType, type TypedArray, widthOf } from "../../dtype.ts";
import { engine } from "../engine.ts";
import { heap } from "../heap.ts";
import * as jobs from "../jobs.generated.ts";
import { launch } from "../pool.ts";
import { Opcode, ROW_GRAIN, Type } from "../protocol.ts";
import type { BlasLibrary } from "./library.ts";

const AS_IS = 111;
const TRANSPOSED = 112;
/** Libraries have kernels of their own for small products. Neither size fills their blocks evenly. */
const SIZES = [[9, 11, 13], [101, 103, 107]];

/** Small whole numbers, whose products add up exactly in any order. */
const pattern = (seed: number, length: number) =>
  Float64Array.from({ length }, (_, i) => Math.imul(i + seed, 0x9e3779b1) >> 29);

function isRight(
  { gemm }: BlasLibrary,
  dtype: DType,
  [m, n, k]: number[],
  flipA: boolean,
  flipB: boolean,
  beta: number,
): boolean {
  const stride = k + 3;
  const [a, b, c] = [1, 77, 999].map((seed) => new ARRAY_OF[dtype](pattern(seed, stride * stride)));
  const probe = pattern(5, n);
  const entry = (x: TypedArray, flip: boolean, i: number, j: number) => flip ? x[j * stride + i] : x[i * stride + j];
  const dot = (length: number, term: (i: number) => number) =>
    Array.from({ length }, (_, i) => term(i)).reduce((x, y) => x + y);
  // Freivalds's check: C·v against A·(B·v). The weights are odd, so no error in one entry can hide.
  const weigh = (x: TypedArray, flip: boolean, rows: number) =>
    Array.from({ length: rows }, (_, i) => dot(n, (j) => entry(x, flip, i, j) * (2 * probe[j] + 1)));
  const before = weigh(c, false, m);
  const inner = weigh(b, flipB, k);
  if (beta === 0) c.fill(NaN);
  const [aForm, bForm] = [flipA, flipB].map((flip) => flip ? TRANSPOSED : AS_IS);
  const [left, right, result] = [a, b, c].map(nativeAddressOf);
  gemm(0, widthOf(dtype), aForm, bForm, m, n, k, left, stride, right, stride, beta, result, stride);
  return weigh(c, false, m).every((total, i) =>
    total === beta * before[i] + dot(k, (j) => entry(a, flipA, i, j) * inner[j])
  );
}

export function computesRightly(library: BlasLibrary): boolean {
  const forms = [[false, false, 0], [false, true, 1], [true, false, 1], [true, true, 0]] as const;
  return (["float32", "float64"] as const).every((dtype) =>
    SIZES.every((size) => forms.every(([flipA, flipB, beta]) => isRight(library, dtype, size, flipA, flipB, beta)))
  );
}

const SIDE = 192;
const ROUNDS = 40;

/** Whether it takes longer than our own kernel does on one thread. Each is judged by its best time, so noise matters little. */
export function isSlow({ gemm }: BlasLibrary): boolean {
  const block = heap.reserveScratch(3 * 4 * SIDE * SIDE);
  const [a, b, c] = [0, 1, 2].map((i) => block.address + i * 4 * SIDE * SIDE);
  const base = nativeAddressOf(new Uint8Array(engine().buffer));
  new Float32Array(engine().buffer, a, 2 * SIDE * SIDE).fill(1);
  const job = jobs.matmul({
    ...{
      type: Type.float32,
      m: SIDE,
      n: SIDE,
      k: SIDE,
      lastDepth: SIDE,
      a,
      b,
      c,
      count: 1,
      bias: 0,
      activation: Opcode.copy,
    },
    ...{
      aRowStride: 4 * SIDE,
      aDepthStride: 4,
      bColumnStride: 4,
      bDepthStride: 4 * SIDE,
      cRowStride: 4 * SIDE,
      cBatchStride: 0,
    },
    ...{ accumulates: false, rowSums: false, byColumns: false, thin: false },
  });
  const contenders = [
    () => launch(job, SIDE / ROW_GRAIN, 0),
    () => gemm(0, 4, AS_IS, AS_IS, SIDE, SIDE, SIDE, base + a, SIDE, base + b, SIDE, 0, base + c, SIDE),
  ];
  const best = [Infinity, Infinity];
  for (let round = 0; round < ROUNDS; round++) {
    contenders.forEach((run, i) => {
      const start = performance.now();
      run();
      best[i] = Math.min(best[i], performance.now() - start);
    });
  }
  heap.releaseScratch(block);
  return best[1] > best[0];
}
