// Values that change as training goes on, usually the learning rate.
import { checkCount, checkFunction, checkOptions, checkRange, describe, fail } from "../errors.ts";

/** A value for each step `t`, from 0. Call it with `t`, or iterate over it. */
export interface Schedule extends Iterable<number> {
  /** The value at step `t`. */
  (t: number): number;
}

/** What can stand for a schedule: a constant, or any function of the step. */
export type ScheduleLike = number | ((t: number) => number);

function make(name: string, valueAt: (t: number) => number, steps = Infinity): Schedule {
  const at = (t: number) => {
    if (checkRange(name, "the step", t, 0) >= steps) fail(name, `step ${t} is past the end of its ${steps} steps`);
    return valueAt(t);
  };
  return Object.assign(at, {
    *[Symbol.iterator]() {
      for (let t = 0; t < steps; t++) yield valueAt(t);
    },
  });
}

/** Checks that `options` has finite numbers, for all of `required` and at most those of `defaults`. */
function numbers<Name extends string, Optional extends string = never>(
  name: string,
  options: NoInfer<Record<Name, number> & Partial<Record<Optional, number>>>,
  required: Name[],
  defaults = {} as Record<Optional, number>,
): Record<Name | Optional, number> {
  const keys = [...required, ...Object.keys(defaults) as Optional[]];
  const result = {} as Record<Name | Optional, number>;
  checkOptions(name, options, keys);
  for (const key of keys) {
    const value = options[key] ?? defaults[key as Optional];
    if (!Number.isFinite(value)) fail(name, `${key} must be a finite number, got ${describe(value)}`);
    result[key] = value;
  }
  return result;
}

/** Makes a schedule of a constant, or of any function of the step. */
export function schedule(source: ScheduleLike): Schedule {
  if (typeof source !== "number") checkFunction("schedule", "anything but a number", source);
  return make("schedule", typeof source === "number" ? () => source : source);
}

/**
 * It begins at `start`, and is multiplied by `decay` at the end of each stage. `stepSizes` is the length of every stage, or a
 * list of them.
 */
export function stepDecay(options: { start: number; decay: number; stepSizes: number | readonly number[] }): Schedule {
  const { stepSizes, ...rest } = checkOptions("stepDecay", options, ["start", "decay", "stepSizes"]);
  const { start, decay } = numbers("stepDecay", rest, ["start", "decay"]);
  const ends = stageEnds("stepDecay", [stepSizes].flat());
  const stage = (t: number) =>
    typeof stepSizes === "number" ? Math.floor(t / stepSizes) : ends.filter((end) => end <= t).length;
  return make("stepDecay", (t) => start * decay ** stage(t));
}

function stageEnds(name: string, sizes: readonly number[]): number[] {
  let end = 0;
  return sizes.map((size) => end += size === Infinity ? size : checkCount(name, "a step size", size));
}

/** start·decayᵗ: it begins at `start`, and is multiplied by `decay` at each step. */
export function exponentialDecay(options: { start: number; decay: number }): Schedule {
  const { start, decay } = numbers("exponentialDecay", options, ["start", "decay"]);
  return make("exponentialDecay", (t) => start * decay ** t);
}

/** start·(1 − t / maxIter)^degree: it falls from `start` towards 0 over `maxIter` steps, in a line if `degree` is 1. */
export function polynomialDecay(options: { start: number; degree: number; maxIter: number }): Schedule {
  const { start, degree, maxIter } = numbers("polynomialDecay", options, ["start", "degree", "maxIter"]);
  return make(
    "polynomialDecay",
    (t) => start * (1 - t / maxIter) ** degree,
    checkCount("polynomialDecay", "maxIter", maxIter),
  );
}

/** start / (1 + t·decay)^degree: it falls from `start`, the faster the larger `decay` is. The default `degree` is 1. */
export function inverseDecay(options: { start: number; decay: number; degree?: number }): Schedule {
  const { start, decay, degree } = numbers("inverseDecay", options, ["start", "decay"], { degree: 1 });
  return make("inverseDecay", (t) => start / (1 + t * decay) ** degree);
}

/** Falls from `l0` to `l1` along half a cosine in `steps` steps, and then stays there. */
export function cosineDecay(options: { l0: number; l1: number; steps: number }): Schedule {
  const { l0, l1, steps } = numbers("cosineDecay", options, ["l0", "l1", "steps"]);
  checkCount("cosineDecay", "steps", steps);
  return make("cosineDecay", (t) => t >= steps ? l1 : l1 + (l0 - l1) * (1 + Math.cos(Math.PI * t / steps)) / 2);
}

/**
 * Climbs in a straight line to the first value of `after` in `steps` steps, and then follows it from its start.
 *
 * ```ts
 * warmup(100, cosineDecay({ l0: 1e-3, l1: 1e-5, steps: 900 }))(9); // 1e-4
 * ```
 */
export function warmup(steps: number, after: ScheduleLike): Schedule {
  checkCount("warmup", "steps", steps, 0);
  const rest = schedule(after);
  return make("warmup", (t) => t < steps ? rest(0) * (t + 1) / steps : rest(t - steps));
}

/** A cycle between two levels, which may be given in either order. */
export interface Cycle {
  /** One level. */
  l0: number;
  /** The other. */
  l1: number;
  /** The steps in a cycle. */
  period: number;
}

/** A cycle whose height can shrink. */
export interface Wave extends Cycle {
  /** The height is multiplied by this at every step. Default 1. */
  decay?: number;
  /** And by this after every cycle. Default 1. */
  cycleDecay?: number;
}

/** `height` maps the cycles done to a fraction of the way from the lower level to the higher. */
function wave(name: string, options: Wave, height: (cycles: number) => number): Schedule {
  const { l0, l1, period, decay, cycleDecay } = numbers(name, options, ["l0", "l1", "period"], {
    decay: 1,
    cycleDecay: 1,
  });
  if (period <= 0) fail(name, `period must be above 0, got ${period}`);
  const range = (t: number) => Math.abs(l0 - l1) * decay ** t * cycleDecay ** Math.floor(t / period);
  return make(name, (t) => Math.min(l0, l1) + range(t) * height(t / period));
}

/** Climbs in a straight line from the lower level to the higher and back, once in each period. */
export function triangleWave(options: Wave): Schedule {
  return wave("triangleWave", options, (cycles) => 1 - Math.abs(2 * (cycles % 1) - 1));
}

/** Rises from the lower level to the higher and back as |sin|, once in each period. */
export function sineWave(options: Wave): Schedule {
  return wave("sineWave", options, (cycles) => Math.abs(Math.sin(Math.PI * cycles)));
}

/**
 * Falls from the higher level to the lower along half a cosine in each period. Then it starts again, or with
 * `restart: false`, climbs back the same way.
 *
 * ```ts
 * cosAnneal({ l0: 1e-4, l1: 1e-2, period: 10 })(5); // 0.00505
 * ```
 */
export function cosAnneal(options: Cycle & { restart?: boolean }): Schedule {
  const { restart = true, ...cycle } = checkOptions("cosAnneal", options, ["l0", "l1", "period", "restart"]);
  return wave("cosAnneal", cycle, (cycles) => (1 + Math.cos(Math.PI * (restart ? cycles % 1 : cycles))) / 2);
}

/**
 * For `steps` steps: climbs from `startVal` (default max / 25) to `max` over the first `percentStart` of them
 * (default 0.25), then falls to `endVal` (default max / 1e5), each along half a cosine.
 */
export function oneCycle(
  options: { steps: number; max: number; startVal?: number; endVal?: number; percentStart?: number },
): Schedule {
  const defaults = { startVal: options?.max / 25, endVal: options?.max / 1e5, percentStart: 0.25 };
  const { steps, max, startVal, endVal, percentStart } = numbers("oneCycle", options, ["steps", "max"], defaults);
  const warm = Math.ceil(
    checkCount("oneCycle", "steps", steps) * checkRange("oneCycle", "percentStart", percentStart, 0, 1),
  );
  const ease = (from: number, to: number, done: number) => from + (to - from) * (1 - Math.cos(Math.PI * done)) / 2;
  return make(
    "oneCycle",
    (t) => t < warm ? ease(startVal, max, t / warm) : ease(max, endVal, (t - warm) / (steps - warm)),
    steps,
  );
}

/** Each of `stages` for its number of steps, counting from 0 in each. The last runs on, so its size may be left out. */
export function sequence(stages: readonly ScheduleLike[], stepSizes: readonly number[]): Schedule {
  if (
    !Array.isArray(stages) || !Array.isArray(stepSizes) || stages.length === 0 ||
    ![0, 1].includes(stages.length - stepSizes.length)
  ) {
    fail(
      "sequence",
      `expected an array of schedules and one of their sizes, got ${describe(stages)} and ${describe(stepSizes)}`,
    );
  }
  const parts = stages.map(schedule);
  const starts = [0, ...stageEnds("sequence", stepSizes)].slice(0, parts.length);
  return make("sequence", (t) => {
    const stage = starts.findLastIndex((start) => start <= t);
    return parts[stage](t - starts[stage]);
  });
}

/** The first `period` steps of `source`, over and over. */
export function loop(source: ScheduleLike, period: number): Schedule {
  const part = schedule(source);
  checkCount("loop", "the period", period);
  return make("loop", (t) => part(t % period));
}

/** A schedule that keeps its own place, for a hand-written loop: `adjust(state, rates.next())`. */
export class Stateful {
  /** The step that `next` will give. */
  t = 0;
  /** The schedule. */
  readonly source: Schedule;
  /** Whether to move on after step `t`. */
  readonly advance: (t: number) => boolean;

  /** By default it always advances. */
  constructor(source: ScheduleLike, options: { advance?: (t: number) => boolean } = {}) {
    this.source = schedule(source);
    this.advance = checkOptions("Stateful", options, ["advance"]).advance ?? (() => true);
  }

  /** The current value. */
  next(): number {
    const value = this.source(this.t);
    if (this.advance(this.t)) this.t++;
    return value;
  }

  /** Goes back to step 0. */
  reset(): void {
    this.t = 0;
  }
}
