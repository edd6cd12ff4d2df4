// Stockham's transform, which needs no reordering. A point is two vectors, the real and imaginary parts of four rows.
// Before a pass, point k·span + t is bin k of the transform of the points t, t + span, t + 2·span, …
import { Simd } from "../numerics/simd";

export const POINT: usize = 32;

/** The parts of (re + i·im)(cos + i·sin). */
export class Turned {
  @inline
  static re(re: v128, im: v128, cos: v128, sin: v128): v128 {
    return f32x4.sub(f32x4.mul(re, cos), f32x4.mul(im, sin));
  }

  @inline
  static im(re: v128, im: v128, cos: v128, sin: v128): v128 {
    return Simd.madd(re, sin, f32x4.mul(im, cos));
  }
}

/** `part` is the bytes of the new span, and `roots` has `size` cosines and then as many sines. */
function passOfFour(to: usize, from: usize, part: usize, size: usize, roots: usize): void {
  const quarter = size * (POINT / 4);
  const sines = roots + (size << 2);
  const last = to + quarter;
  for (let root: usize = 0; to < last; root += part >> 3, from += 3 * part) {
    const cos1 = v128.load32_splat(roots + root);
    const sin1 = v128.load32_splat(sines + root);
    const cos2 = v128.load32_splat(roots + 2 * root);
    const sin2 = v128.load32_splat(sines + 2 * root);
    const cos3 = v128.load32_splat(roots + 3 * root);
    const sin3 = v128.load32_splat(sines + 3 * root);
    const end = to + part;
    do {
      let re = v128.load(from + part);
      let im = v128.load(from + part, 16);
      const bRe = Turned.re(re, im, cos1, sin1);
      const bIm = Turned.im(re, im, cos1, sin1);
      re = v128.load(from + 3 * part);
      im = v128.load(from + 3 * part, 16);
      const dRe = Turned.re(re, im, cos3, sin3);
      const dIm = Turned.im(re, im, cos3, sin3);
      const oddSumRe = f32x4.add(bRe, dRe);
      const oddSumIm = f32x4.add(bIm, dIm);
      const oddGapRe = f32x4.sub(bRe, dRe);
      const oddGapIm = f32x4.sub(bIm, dIm);
      re = v128.load(from + 2 * part);
      im = v128.load(from + 2 * part, 16);
      const cRe = Turned.re(re, im, cos2, sin2);
      const cIm = Turned.im(re, im, cos2, sin2);
      re = v128.load(from);
      im = v128.load(from, 16);
      v128.store(to, f32x4.add(f32x4.add(re, cRe), oddSumRe));
      v128.store(to, f32x4.add(f32x4.add(im, cIm), oddSumIm), 16);
      v128.store(to + 2 * quarter, f32x4.sub(f32x4.add(re, cRe), oddSumRe));
      v128.store(to + 2 * quarter, f32x4.sub(f32x4.add(im, cIm), oddSumIm), 16);
      v128.store(to + quarter, f32x4.add(f32x4.sub(re, cRe), oddGapIm));
      v128.store(to + quarter, f32x4.sub(f32x4.sub(im, cIm), oddGapRe), 16);
      v128.store(to + 3 * quarter, f32x4.sub(f32x4.sub(re, cRe), oddGapIm));
      v128.store(to + 3 * quarter, f32x4.add(f32x4.sub(im, cIm), oddGapRe), 16);
      from += POINT;
      to += POINT;
    } while (to < end);
  }
}

function passOfThree(to: usize, from: usize, part: usize, size: usize, roots: usize): void {
  const third = size / 3 * POINT;
  const sines = roots + (size << 2);
  const last = to + third;
  const cosine = f32x4.splat(-0.5);
  const sine = f32x4.splat(0.8660254);
  for (let root: usize = 0; to < last; root += part >> 3, from += 2 * part) {
    const cos1 = v128.load32_splat(roots + root);
    const sin1 = v128.load32_splat(sines + root);
    const cos2 = v128.load32_splat(roots + 2 * root);
    const sin2 = v128.load32_splat(sines + 2 * root);
    const end = to + part;
    do {
      let re = v128.load(from + part);
      let im = v128.load(from + part, 16);
      const bRe = Turned.re(re, im, cos1, sin1);
      const bIm = Turned.im(re, im, cos1, sin1);
      re = v128.load(from + 2 * part);
      im = v128.load(from + 2 * part, 16);
      const cRe = Turned.re(re, im, cos2, sin2);
      const cIm = Turned.im(re, im, cos2, sin2);
      const gapRe = f32x4.mul(f32x4.sub(bRe, cRe), sine);
      const gapIm = f32x4.mul(f32x4.sub(bIm, cIm), sine);
      re = v128.load(from);
      im = v128.load(from, 16);
      v128.store(to, f32x4.add(re, f32x4.add(bRe, cRe)));
      v128.store(to, f32x4.add(im, f32x4.add(bIm, cIm)), 16);
      re = Simd.madd(f32x4.add(bRe, cRe), cosine, re);
      im = Simd.madd(f32x4.add(bIm, cIm), cosine, im);
      v128.store(to + third, f32x4.add(re, gapIm));
      v128.store(to + third, f32x4.sub(im, gapRe), 16);
      v128.store(to + 2 * third, f32x4.sub(re, gapIm));
      v128.store(to + 2 * third, f32x4.add(im, gapRe), 16);
      from += POINT;
      to += POINT;
    } while (to < end);
  }
}

/** The same for any radix, a term at a time. */
function pass(to: usize, from: usize, part: usize, size: usize, roots: usize, radix: usize): void {
  const bytes = size * POINT;
  let start: usize = 0;
  for (let bin: usize = 0; bin < bytes; bin += part, start += radix * part) {
    if (start == bytes) start = 0;
    let sums = from + start;
    let root: usize = 0;
    for (let term: usize = 1; term < radix; term++, sums = to + bin) {
      root += bin;
      if (root >= bytes) root -= bytes;
      const cos = v128.load32_splat(roots + (root >> 3));
      const sin = v128.load32_splat(roots + (root + bytes >> 3));
      const terms = from + start + term * part;
      for (let at: usize = 0; at < part; at += POINT) {
        const re = v128.load(terms + at);
        const im = v128.load(terms + at, 16);
        v128.store(to + bin + at, f32x4.add(v128.load(sums + at), Turned.re(re, im, cos, sin)));
        v128.store(to + bin + at, f32x4.add(v128.load(sums + at, 16), Turned.im(re, im, cos, sin)), 16);
      }
    }
  }
}

/** Transforms `size` points, going to and fro between two buffers. Returns the one that has the result. */
export function transformPoints(points: usize, spare: usize, size: usize, roots: usize): usize {
  // Fours come last, as the other passes are slow over short spans.
  const fours = <usize> 1 << (ctz(size) & ~1);
  for (let span = size; span > 1;) {
    let radix: usize = span > fours ? 2 : 4;
    while (span > fours && span / fours % radix != 0) radix++;
    span /= radix;
    if (radix == 4) passOfFour(spare, points, span * POINT, size, roots);
    else if (radix == 3) passOfThree(spare, points, span * POINT, size, roots);
    else pass(spare, points, span * POINT, size, roots, radix);
    const result = spare;
    spare = points;
    points = result;
  }
  return points;
}
