// The tables that Fourier transforms multiply by. Each has its real parts, and then its imaginary parts.

/** A length with a larger prime factor is quicker by Bluestein's method. */
export const MAX_RADIX = 32;

/** Sines cost more than a transform does, so the latest tables are kept, up to this many roots in all. */
const MAX_KEPT = 1 << 20;
const kept = new Map<number, Float64Array>();

/** exp(−2πi·k/n) for each k below n. Do not write to it. */
export function rootsOf(n: number): Float64Array {
  if (kept.has(n)) return kept.get(n)!;
  const roots = new Float64Array(2 * n);
  // By way of the first quarter turn, so that ±1 and ±i are exact.
  const sine = (quarters: number) => Math.sin(Math.PI / 2 * (Math.abs((quarters + 3 * n) % (4 * n) - 2 * n) - n) / n);
  for (let k = 0; k < n; k++) {
    roots[k] = sine(4 * k + n);
    roots[n + k] = -sine(4 * k);
  }
  if ([...kept.keys()].reduce((a, b) => a + b, n) > MAX_KEPT) kept.clear();
  if (n <= MAX_KEPT) kept.set(n, roots);
  return roots;
}

/** exp(−2πi·exponent(k)/n) for each k below `count`. */
export function powersOf(n: number, count: number, exponent: (k: number) => number): Float64Array {
  const roots = rootsOf(n);
  const powers = new Float64Array(2 * count);
  for (let k = 0; k < count; k++) {
    const whole = exponent(k);
    const rest = whole - n * Math.floor(whole / n);
    powers[k] = roots[rest];
    powers[count + k] = roots[n + rest];
  }
  return powers;
}

/** The largest factor of `n` that one pass can take. */
export function radixOf(n: number): number {
  let radix = MAX_RADIX;
  while (n % radix !== 0) radix--;
  return radix;
}

/**
 * Bluestein's method: as 2jk = j² + k² − (k − j)², a transform is a convolution between two products with a `chirp`. That
 * can have a convenient `size`. The `filter` is scaled and shifted so that two forward transforms give the bins in reverse.
 */
export function bluestein(n: number, length: number, bins: number) {
  const least = length + bins - 1;
  const power = 2 ** Math.ceil(Math.log2(least));
  const size = 0.75 * power >= least ? 0.75 * power : power;
  const lag = (k: number) => (k + least - 1) % size - (length - 1);
  const filter = powersOf(2 * n, size, (k) => -lag(k) * lag(k));
  for (let i = 0; i < filter.length; i++) filter[i] /= size;
  return { size, chirp: powersOf(2 * n, size, (k) => k * k), filter };
}
