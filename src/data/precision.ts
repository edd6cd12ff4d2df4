// When float32 will not do for a column of numbers.

/** Whether float32 would alter a whole number, or take any number to zero or infinity. */
export function needsMore(value: number): boolean {
  const single = Math.fround(value);
  return single !== value && (Number.isInteger(value) || single === 0 || Math.abs(single) === Infinity);
}

/** Past this, float32 does not even keep the whole part of a number, such as a time in seconds. */
export const LARGEST_COUNT = 2 ** 24;

export function isTooWide(value: number): boolean {
  return needsMore(value) || (Math.abs(value) > LARGEST_COUNT && Math.fround(value) !== value);
}

/** Whether float32 rounds `value` to the same as `previous`, though they differ by more than a double's own rounding. */
export function merges(value: number, previous: number): boolean {
  const single = Math.fround(value);
  return single !== value && single === Math.fround(previous) && Math.abs(value - previous) > 1e-14 * Math.abs(value);
}

/** In a long column, a few neighbours merge by chance. */
export const isBlurred = (merged: number, count: number): boolean => merged > 0 && merged >= count / 100;

export function needsDoubles(values: Float64Array): boolean {
  let count = 0;
  let merged = 0;
  let previous = NaN;
  for (const value of values) {
    if (Number.isNaN(value)) continue;
    if (isTooWide(value)) return true;
    if (merges(value, previous)) merged++;
    previous = value;
    count++;
  }
  return isBlurred(merged, count);
}
