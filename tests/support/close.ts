// Comparing numbers. It imports nothing, so it runs in a browser too.

const numbersOf = (value) =>
  value?.data ? Array.from(value.data()) : ArrayBuffer.isView(value) ? Array.from(value) : [value].flat(Infinity);

/** Each value within `absolute + tolerance · |expected|`. NaN and infinities must match exactly. */
export function assertClose(actual, expected, tolerance = 1e-5, absolute = tolerance, what = "value") {
  const got = numbersOf(actual);
  const wanted = numbersOf(expected).map(Number);
  if (got.length !== wanted.length) throw new Error(`${what}: expected ${wanted.length} numbers, got ${got.length}`);
  got.forEach((value, i) => {
    const near = Number.isFinite(wanted[i]) &&
      Math.abs(value - wanted[i]) <= absolute + tolerance * Math.abs(wanted[i]);
    if (typeof value !== "number" || (!near && !Object.is(value, wanted[i]))) {
      throw new Error(`${what} at ${i}: expected ${wanted[i]}, got ${value}`);
    }
  });
}
