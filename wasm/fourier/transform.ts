// Fourier transforms of four rows at a time, one in each lane.
import { Simd } from "../numerics/simd";
import { scratch } from "../runtime/context";
import { POINT, transformPoints, Turned } from "./passes";

/** Rows of `length` values, then zeros, give their first `bins`. A unit is a row. A table has real parts, then imaginary. */
@unmanaged
export class Fourier {
  re: usize;
  /** 0 for real rows. */
  im: usize;
  toRe: usize;
  toIm: usize;
  length: usize;
  bins: usize;
  /** How many points the passes work on, and a table of as many roots of unity. */
  size: usize;
  roots: usize;
  /** If not 0, a point is two neighbours of a real row, and this table has twice as many roots. */
  finerRoots: usize;
  /** If not 0, the `size` factors of Bluestein's method, and the spectrum of its filter. */
  chirp: usize;
  filterRe: usize;
  filterIm: usize;

  run(first: usize, end: usize): void {
    const size = this.size;
    const length = this.length;
    const bins = this.bins;
    const chirp = this.chirp;
    // The gap takes what is written past the end, and keeps the two buffers in different sets of the cache.
    const other = scratch + size * POINT + 1088;
    const both = scratch + other;
    for (let row = first; row < end; row += 4) {
      const last = min<usize>(3, end - 1 - row);
      const step: usize = this.finerRoots ? POINT / 2 : POINT;
      readRows(scratch, step, this.re + (row * length << 2), length, last);
      if (this.im) readRows(scratch + 16, step, this.im + (row * length << 2), length, last);
      else if (!this.finerRoots) clear(scratch + 16, scratch + length * POINT, POINT);
      clear(scratch + length * step, scratch + size * POINT, 16);

      if (chirp) multiply(scratch, scratch, POINT, chirp, chirp + (size << 2), length);
      let points = transformPoints(scratch, other, size, this.roots);
      if (chirp) {
        multiply(points, points, POINT, this.filterRe, this.filterIm, size);
        points = transformPoints(points, both - points, size, this.roots);
        multiply(both - points, points + (bins - 1) * POINT, 0 - POINT, chirp, chirp + (size << 2), bins);
      }
      if (this.finerRoots) untangle(both - points, points, size, this.finerRoots, bins);
      if (chirp || this.finerRoots) points = both - points;

      writeRows(this.toRe + (row * bins << 2), points, bins, last);
      writeRows(this.toIm + (row * bins << 2), points + 16, bins, last);
    }
  }
}

function clear(from: usize, end: usize, step: usize): void {
  for (; from < end; from += step) v128.store(from, f32x4.splat(0));
}

/** Lanes past the `last` row repeat it. */
function readRows(to: usize, step: usize, a: usize, length: usize, last: usize): void {
  const bytes = length << 2;
  const b = min<usize>(1, last) * bytes;
  const c = min<usize>(2, last) * bytes;
  const d = last * bytes;
  for (const end = a + bytes; a < end; a += 16, to += 4 * step) {
    Simd.storeTransposed(to, step, v128.load(a), v128.load(a + b), v128.load(a + c), v128.load(a + d));
  }
}

function writeRows(to: usize, from: usize, length: usize, last: usize): void {
  const bytes = length << 2;
  const b = min<usize>(1, last) * bytes;
  const c = min<usize>(2, last) * bytes;
  const d = last * bytes;
  const end = to + bytes;
  for (; to + 16 <= end; to += 16, from += 4 * POINT) {
    const p = v128.load(from);
    const q = v128.load(from, 32);
    const r = v128.load(from, 64);
    const s = v128.load(from, 96);
    v128.store(to, Simd.column(0, p, q, r, s));
    v128.store(to + b, Simd.column(1, p, q, r, s));
    v128.store(to + c, Simd.column(2, p, q, r, s));
    v128.store(to + d, Simd.column(3, p, q, r, s));
  }
  for (; to < end; to += 4, from += POINT) Simd.scatter(to, b, c, d, v128.load(from));
}

function multiply(to: usize, from: usize, step: usize, cosines: usize, sines: usize, count: usize): void {
  for (let at: usize = 0; at < count << 2; at += 4, from += step, to += POINT) {
    const re = v128.load(from);
    const im = v128.load(from, 16);
    const cos = v128.load32_splat(cosines + at);
    const sin = v128.load32_splat(sines + at);
    v128.store(to, Turned.re(re, im, cos, sin));
    v128.store(to, Turned.im(re, im, cos, sin), 16);
  }
}

/** A real row's spectrum, from that of even + i·odd. The two are told apart by their symmetry. */
function untangle(to: usize, from: usize, size: usize, roots: usize, bins: usize): void {
  const half = f32x4.splat(0.5);
  let mirror = from + size * POINT;
  v128.store(mirror, v128.load(from));
  v128.store(mirror, v128.load(from, 16), 16);
  for (const end = to + bins * POINT; to < end; to += POINT, from += POINT, mirror -= POINT, roots += 4) {
    const re = v128.load(from);
    const im = v128.load(from, 16);
    const mirrorRe = v128.load(mirror);
    const mirrorIm = v128.load(mirror, 16);
    const cos = v128.load32_splat(roots);
    const sin = v128.load32_splat(roots + (size << 3));
    const oddRe = f32x4.add(im, mirrorIm);
    const oddIm = f32x4.sub(mirrorRe, re);
    v128.store(to, f32x4.mul(half, f32x4.add(f32x4.add(re, mirrorRe), Turned.re(oddRe, oddIm, cos, sin))));
    v128.store(to, f32x4.mul(half, f32x4.add(f32x4.sub(im, mirrorIm), Turned.im(oddRe, oddIm, cos, sin))), 16);
  }
}
