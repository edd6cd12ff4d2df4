// Wrappers that decide when a callback runs, or when training should stop.
import { checkCount, checkFunction, checkOptions, checkRange, describe, fail } from "../errors.ts";
import { isTensor } from "../tensor/handle.ts";
import type { Tensor } from "../tensor/tensor.ts";

/** A function that is true once `predicate` has held on `wait` calls in a row. */
export function patience<Args extends unknown[]>(
  predicate: (...args: Args) => boolean,
  wait: number,
): (...args: Args) => boolean {
  checkFunction("patience", "the predicate", predicate);
  checkCount("patience", "wait", wait);
  let run = 0;
  return (...args) => (run = predicate(...args) ? run + 1 : 0) >= wait;
}

/** How `earlyStopping` and `plateau` compare scores. */
export interface ScoreOptions {
  /** How much better the second score is than the first. The default, `a - b`, suits a loss. */
  distance?: (a: number, b: number) => number;
  /** What the first score is compared with. By default, it always counts as a change for the better. */
  initScore?: number;
  /** The least distance that counts. Default 0 for `earlyStopping`, and 1e-6 for `plateau`. */
  minDist?: number;
}

/** Makes a trigger from a rule that, given the distance from the reference score, says whether to replace it and whether it stalled. */
function watchScores<Args extends unknown[]>(
  name: string,
  score: (...args: Args) => number | Tensor,
  wait: number,
  options: ScoreOptions,
  judge: (distance: number) => { replaces: boolean; stalled: boolean },
): (...args: Args) => boolean {
  checkFunction(name, "the score", score);
  const { distance = (a: number, b: number) => a - b } = checkOptions(name, options, [
    "distance",
    "initScore",
    "minDist",
  ]);
  let reference = options.initScore;
  return patience((...args: Args) => {
    const result = score(...args);
    const value = isTensor(result) ? result.item() : result;
    if (typeof value !== "number") fail(name, `a score is a number or a scalar tensor, got ${describe(value)}`);
    const { replaces, stalled } = judge(
      reference === undefined && !Number.isNaN(value) ? Infinity : distance(reference ?? NaN, value),
    );
    if (replaces) reference = value;
    return stalled;
  }, checkCount(name, "the number of calls", wait));
}

/**
 * A function that calls `score`, and is true once that has failed to beat its best on `delay` calls in a row.
 * A tie or NaN is no improvement. It suits `train`'s `onEpoch`.
 *
 * ```ts
 * const onEpoch = earlyStopping(({ loss }: Epoch) => loss, 3);
 * ```
 */
export function earlyStopping<Args extends unknown[]>(
  score: (...args: Args) => number | Tensor,
  delay: number,
  options: ScoreOptions = {},
): (...args: Args) => boolean {
  return watchScores(
    "earlyStopping",
    score,
    delay,
    options,
    (gain) => ({ replaces: gain >= 0, stalled: !(gain > (options.minDist ?? 0)) }),
  );
}

/** A function that calls `score`, and is true once that has moved by less than `minDist` on `width` calls in a row. */
export function plateau<Args extends unknown[]>(
  score: (...args: Args) => number | Tensor,
  width: number,
  options: ScoreOptions = {},
): (...args: Args) => boolean {
  return watchScores(
    "plateau",
    score,
    width,
    options,
    (gain) => ({ replaces: true, stalled: Math.abs(gain) < (options.minDist ?? 1e-6) }),
  );
}

/** When a throttled function runs. */
export interface ThrottleOptions {
  /** Whether the call that opens a window runs at once. If not, it runs when the window ends. Default true. */
  leading?: boolean;
  /** Whether the last call that was held back runs when the window ends. Default false. */
  trailing?: boolean;
}

/**
 * A function that runs `f` at most once in any window of `seconds`, and returns its latest result. It goes by
 * the clock, so it works in a loop that never yields.
 */
export function throttle<Args extends unknown[], Result>(
  f: (...args: Args) => Result,
  seconds: number,
  options: ThrottleOptions = {},
): (...args: Args) => Result | undefined {
  checkFunction("throttle", "the first argument", f);
  const { leading = true, trailing = false } = checkOptions("throttle", options, ["leading", "trailing"]);
  const window = checkRange("throttle", "seconds", seconds, 0) * 1000;
  let windowEnd = -Infinity;
  let pending: Args | undefined;
  let timer: ReturnType<typeof setTimeout> | undefined;
  let result: Result | undefined;
  const run = (args: Args) => {
    clearTimeout(timer);
    pending = undefined;
    windowEnd = performance.now() + window;
    result = f(...args);
  };
  const defer = (args: Args) => {
    if (!pending) timer = setTimeout(() => run(pending!), windowEnd - performance.now());
    pending = args;
  };
  return (...args) => {
    if (pending && performance.now() >= windowEnd) run(pending);
    if (performance.now() < windowEnd) {
      if (trailing || (!leading && !pending)) defer(args);
    } else if (leading) {
      run(args);
    } else {
      windowEnd = performance.now() + window;
      defer(args);
    }
    return result;
  };
}
