// Random numbers, from a counter-based generator.
import type { Backend, Draw } from "../backend/contract.ts";
import { cpuBackend } from "../backend/cpu/backend.ts";
import { floatFor } from "../backend/dtype.ts";
import { type Shape, sizeOf, View } from "../backend/view.ts";
import { context } from "../context.ts";
import { checkChoice, checkOptions, describe, fail } from "../errors.ts";
import { markLeaf } from "../tree/node.ts";
import { kindFrom } from "./create.ts";
import type { DeviceOption } from "./device.ts";
import { converted } from "./elementwise/formula.ts";
import { checkTensor, scope } from "./handle.ts";
import { checkShape } from "./shape.ts";
import { Tensor } from "./tensor.ts";

const WORD = 2 ** 32;

function checkSeed(operation: string, seed: number): number {
  return Number.isSafeInteger(seed) ? seed : fail(operation, `a seed is a whole number, got ${describe(seed)}`);
}

/**
 * A stream of random numbers. One seed gives the same numbers on every device and at any thread count.
 *
 * ```ts
 * const rng = new Rng(1);
 * randn([2, 3], { rng });
 * ```
 */
export class Rng {
  /** Where the stream began. */
  seed: number;
  /** How many tensors have been drawn. With the seed, this is the whole state. */
  draws = 0;

  /** With no `seed`, the stream differs from run to run. */
  constructor(seed: number = Math.floor(Math.random() * Number.MAX_SAFE_INTEGER)) {
    this.seed = checkSeed("Rng", seed);
  }
}

// A copy of a model must go on drawing from the one stream, not fork it.
markLeaf(Rng);

/** A default stream, which is made when first drawn from. */
export interface Stream {
  readonly seed?: number;
  rng?: Rng;
}

/** In a data set's worker, the global under this key gives the stream of the task that is running. */
export const CURRENT_TASK = "fluxion.currentTask";

function defaultStream(): Rng {
  const stream: Stream = Reflect.get(globalThis, Symbol.for(CURRENT_TASK))?.() ?? context.stream;
  return stream.rng ??= new Rng(stream.seed);
}

/**
 * Restarts the stream that is used wherever no `rng` is given: by `rand`, initialisers, dropout and shuffling.
 * Returns that stream, so that it can be saved with a checkpoint.
 */
export function seed(value: number): Rng {
  return Object.assign(rngFrom("seed", undefined), { seed: checkSeed("seed", value), draws: 0 });
}

export function rngFrom(operation: string, rng: Rng | null | undefined): Rng {
  const chosen = rng ?? defaultStream();
  if (!(chosen instanceof Rng)) fail(operation, `rng must be made with new Rng(seed), got ${describe(rng)}`);
  context.recording?.noteFields(chosen);
  return chosen;
}

/** Takes the next turn of `rng`. */
export function nextDraw(distribution: Draw["distribution"], rng: Rng): Draw {
  // A seed leaves the key's top ten bits free, and they count the laps of the 32-bit counter.
  const key = [rng.seed >>> 0, (Math.floor(rng.seed / WORD) ^ Math.floor(rng.draws / WORD) << 22) >>> 0] as const;
  const counter = rng.draws >>> 0;
  if (!context.shapesOnly && !context.tracer) rng.draws++;
  return { distribution, key, counter };
}

/** The values of `request`, which all the observations of a `vmap` share. */
export function drawn(backend: Backend, request: Draw, shape: Shape): Tensor {
  if (context.tracer) return context.tracer.note("random", () => drawn(backend, request, shape));
  return new Tensor(new View((context.shapesOnly ?? backend).random(request, sizeOf(shape)), shape));
}

/** The next values of `rng`. Inside `vmap`, each observation gets its own. */
export function draw(backend: Backend, distribution: Draw["distribution"], shape: Shape, rng: Rng): Tensor {
  const { levels } = context;
  const all = drawn(backend, nextDraw(distribution, rng), [...levels.map(({ size }) => size), ...shape]);
  return levels.reduce((x, level) => level.hide(x, level), all);
}

/** The options of the random constructors. */
export interface RandomOptions extends DeviceOption {
  /** The stream to draw from. The default is the one that `seed` restarts. */
  rng?: Rng;
  /** Default float32. A float64 tensor holds the same values, with 24 random bits each. */
  dtype?: "float32" | "float64";
}

function sample(operation: string, distribution: "uniform" | "normal", source: Shape | Tensor, options: RandomOptions) {
  const like = source instanceof Tensor ? source : null;
  const { rng } = checkOptions(operation, options, ["rng", "dtype", "device"]);
  const { dtype, backend } = kindFrom(operation, options, floatFor(like?.dtype ?? "float32"), like?.backend);
  checkChoice(operation, "dtype", dtype, ["float32", "float64"]);
  const shape = like?.view.shape ?? source as Shape;
  const stream = rngFrom(operation, rng);
  return scope(() => converted(draw(backend, distribution, shape, stream), dtype));
}

/** A tensor of `shape`, uniform on [0, 1). */
export function rand(shape: Shape, options: RandomOptions = {}): Tensor {
  return sample("rand", "uniform", checkShape("rand", shape), options);
}

/** A tensor of `shape`, normal with mean 0 and variance 1. */
export function randn(shape: Shape, options: RandomOptions = {}): Tensor {
  return sample("randn", "normal", checkShape("randn", shape), options);
}

/** Uniform on [0, 1), with the shape, device and float type of `x`. */
export function randLike(x: Tensor, options: RandomOptions = {}): Tensor {
  return sample("randLike", "uniform", checkTensor("randLike", x), options);
}

/** Standard normal, with the shape, device and float type of `x`. */
export function randnLike(x: Tensor, options: RandomOptions = {}): Tensor {
  return sample("randnLike", "normal", checkTensor("randnLike", x), options);
}

/** `count` numbers on the host, uniform on [0, 1) with 32 random bits each. */
export function uniformNumbers(count: number, rng: Rng): Float64Array {
  const bits = scope(() => drawn(cpuBackend, nextDraw("bits", rng), [count]).data());
  const numbers = new Float64Array(count);
  for (let i = 0; i < count; i++) numbers[i] = (bits[i] >>> 0) / WORD;
  return numbers;
}

/** Seeds for `count` new streams. */
export function drawSeeds(count: number, rng: Rng): number[] {
  const parts = uniformNumbers(2 * count, rng);
  return Array.from({ length: count }, (_, i) => Math.floor(parts[2 * i] * 2 ** 20) * WORD + parts[2 * i + 1] * WORD);
}

/** The numbers from 0 to `count` − 1 in random order. */
export function permutation(count: number, rng: Rng): Int32Array {
  const chances = uniformNumbers(count, rng);
  const order = new Int32Array(count);
  for (let i = 0; i < count; i++) {
    const j = Math.floor(chances[i] * (i + 1));
    order[i] = order[j];
    order[j] = i;
  }
  return order;
}
