// Looks along one direction for a step that meets the strong Wolfe conditions.

/** A value of all the parameters. Where the loss does not exist, it is Infinity and the gradient is NaN. */
export interface Point {
  readonly x: Float64Array;
  readonly loss: number;
  readonly gradient: Float64Array;
}

interface Trial {
  readonly point: Point;
  readonly step: number;
  readonly slope: number;
}

/** The usual constants for a quasi-Newton method: the loss must fall a little, and its slope flatten a little. */
const DECREASE = 1e-4;
const CURVATURE = 0.9;
const MAX_TRIALS = 30;

export function dot(a: Float64Array, b: Float64Array): number {
  let sum = 0;
  for (let i = 0; i < a.length; i++) sum += a[i] * b[i];
  return sum;
}

/** Adds `scale`·`b` to `a`, and returns `a`. */
export function addScaled(a: Float64Array, scale: number, b: Float64Array): Float64Array {
  for (let i = 0; i < a.length; i++) a[i] += scale * b[i];
  return a;
}

/** The minimum of the cubic through two trials, kept away from both. If there is none, a step nearer to `low`. */
function between(low: Trial, high: Trial): number {
  const width = high.step - low.step;
  const bend = low.slope + high.slope - 3 * (high.point.loss - low.point.loss) / width;
  const root = Math.sign(width) * Math.sqrt(bend ** 2 - low.slope * high.slope);
  const share = 1 - (high.slope + root - bend) / (high.slope - low.slope + 2 * root);
  return low.step + width * (Number.isNaN(share) ? 0.25 : Math.min(Math.max(share, 0.1), 0.9));
}

/**
 * The lowest point found, which may be `start`, and how far the slopes say that the loss could fall along this line.
 * Losses that differ by `rounding` are taken to be the same.
 */
export async function searchLine(
  evaluate: (x: Float64Array) => Promise<Point>,
  start: Point,
  direction: Float64Array,
  rounding: number,
): Promise<[lowest: Point, promised: number]> {
  const descent = -dot(start.gradient, direction);
  let low: Trial = { point: start, step: 0, slope: -descent };
  let high: Trial | undefined;
  let promised: number | undefined;
  for (let count = 0; count < MAX_TRIALS; count++) {
    const step = high ? between(low, high) : 4 * low.step || 1;
    const point = await evaluate(addScaled(start.x.slice(), step, direction));
    const slope = dot(point.gradient, direction);
    const trial = { point, step, slope };
    if (slope >= -CURVATURE * descent) promised ??= step * descent ** 2 / (slope + descent) / 2;
    if (point.loss > low.point.loss) high = trial;
    else {
      if (slope * (step - low.step) >= 0) high = low;
      low = trial;
      const hasFallen = point.loss <= start.loss - DECREASE * step * descent + rounding;
      if (hasFallen && Math.abs(slope) <= CURVATURE * descent) break;
    }
    if (high && Math.abs(high.step - low.step) * descent <= rounding) break;
  }
  return [low.point, promised ?? Infinity];
}
