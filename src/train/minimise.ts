// L-BFGS. Its vectors are doubles on the host, whatever the types and devices of the parameters.
import { gradientsOf, lossOf, type Objective } from "../autodiff/gradient.ts";
import { traced } from "../autodiff/trace.ts";
import { checkCount, checkFunction, checkOptions, checkRange, describe, fail, InputError } from "../errors.ts";
import { dispose, scope } from "../tensor/handle.ts";
import { placed } from "../tensor/placement.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { trainables } from "../tensor/trees.ts";
import { addScaled, dot, type Point, searchLine } from "./line_search.ts";
import { ModelSnapshot } from "./model_snapshot.ts";
import { Yielder } from "./pacing.ts";
import { GRADIENT_ADVICE } from "./step.ts";

/** When `minimise` stops. */
export interface MinimiseOptions {
  /** The most steps to take. Default 100. */
  iterations?: number;
  /** Stops once no entry of the gradient is larger. Default 1e-7. */
  tolerance?: number;
}

/** Where `minimise` stopped. */
export interface Minimum {
  /** The loss there. */
  loss: number;
  /** How many steps it took. */
  iterations: number;
  /** Whether the gradient is within `tolerance`, or only rounding keeps the loss from falling. */
  converged: boolean;
}

/** How many of the latest steps estimate the curvature. */
const HISTORY = 20;

/** A step, the change that it made to the gradient, and their dot product. */
type Secant = readonly [step: Float64Array, change: Float64Array, curvature: number];

/** A model's loss, as a function of one vector. */
class Landscape<Model> {
  readonly #parameters: Tensor[];
  readonly #yielder = new Yielder();
  /** The relative precision of the coarsest type in use. */
  epsilon = Number.EPSILON;
  best?: Point;

  constructor(readonly loss: (model: Model) => Objective, readonly model: Model) {
    this.#parameters = trainables(model);
    if (this.#parameters.length === 0) fail("minimise", `expected float tensors to train, got ${describe(model)}`);
  }

  /** One tensor for each parameter, end to end, with zeros for null. */
  async #read(parts: readonly (Tensor | null)[]): Promise<Float64Array> {
    const values = await Promise.all(parts.map((part) => part?.read()));
    const flat = new Float64Array(this.#parameters.reduce((total, { size }) => total + size, 0));
    let offset = 0;
    this.#parameters.forEach(({ size }, i) => {
      flat.set(values[i] ?? [], offset);
      offset += size;
    });
    return flat;
  }

  /** Gives the model the parameters `x`, which are rounded in place to what it can hold. */
  moveTo(x: Float64Array): void {
    let offset = 0;
    for (const parameter of this.#parameters) {
      const part = x.subarray(offset, offset += parameter.size);
      const values = parameter.dtype === "float32" ? new Float32Array(part) : part.slice();
      part.set(values);
      scope(() => void parameter.assign(placed(parameter, values, parameter.backend)));
    }
  }

  /** The point that the model is at. If that has no finite loss and gradient, it throws and leaves no trace. */
  async measure(x?: Float64Array): Promise<Point> {
    if (this.#yielder.isDue) await this.#yielder.give();
    x ??= await this.#read(this.#parameters);
    const before = new ModelSnapshot([this.model]);
    let results: [Tensor, ...(Tensor | null)[]] | undefined;
    try {
      results = traced("minimise", this.loss, [this.model], (trace) => {
        const value = lossOf("minimise", trace.result);
        return [value.detach(), ...gradientsOf(trace, value)[0]];
      }, this.#parameters);
      const [value, ...gradients] = results!;
      if (!gradients.some(Boolean)) fail("minimise", "the loss does not depend on the model; in (m) => …, use m");
      if ([value, ...this.#parameters].some(({ dtype }) => dtype === "float32")) this.epsilon = 2 ** -23;
      const [[loss], gradient] = await Promise.all([value.read(), this.#read(gradients)]);
      if (!Number.isFinite(loss)) fail("minimise", `the loss at the start is ${loss}; start where it is finite`);
      if (!gradient.every(Number.isFinite)) {
        fail("minimise", `the gradient at the start is not finite. ${GRADIENT_ADVICE}`);
      }
      const point = { x, loss, gradient };
      if (loss <= (this.best?.loss ?? Infinity)) this.best = point;
      return point;
    } catch (error) {
      before.restore();
      throw error;
    } finally {
      before.release();
      dispose(results);
    }
  }

  async attempt(x: Float64Array): Promise<Point> {
    this.moveTo(x);
    try {
      return await this.measure(x);
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      return { x, loss: Infinity, gradient: x.map(() => NaN) };
    }
  }
}

/** The quasi-Newton step, by the two-loop recursion. With no history, it is downhill and of length 1. */
function directionFrom(gradient: Float64Array, history: readonly Secant[]): Float64Array {
  const direction = gradient.map((g) => -g);
  const weights = history.toReversed().map(([step, change, curvature]) => {
    const weight = dot(step, direction) / curvature;
    addScaled(direction, -weight, change);
    return weight;
  });
  const [, change, curvature] = history.at(-1) ?? [];
  const scale = change ? curvature! / dot(change, change) : dot(gradient, gradient) ** -0.5;
  const scaled = direction.map((d) => d * scale);
  for (const [step, change, curvature] of history) {
    addScaled(scaled, weights.pop()! - dot(change, scaled) / curvature, step);
  }
  return scaled;
}

/**
 * Moves the trainable parameters of `model`, any tree or one tensor, to a local minimum of `loss`, in place, by L-BFGS.
 * It backs off from a point where the loss is not finite or throws an `InputError`, unless that is the start. However
 * it ends, the model is left at the lowest point found.
 *
 * ```ts
 * const x = zeros([2]);
 * await minimise((x) => x.sub(3).square().sum(), x); // x is [3, 3]
 * ```
 */
export async function minimise<Model>(
  loss: (model: Model) => Objective,
  model: Model,
  options: MinimiseOptions = {},
): Promise<Minimum> {
  checkFunction("minimise", "the loss", loss);
  const { iterations: most = 100, tolerance = 1e-7 } = checkOptions("minimise", options, ["iterations", "tolerance"]);
  checkCount("minimise", "iterations", most, 0);
  checkRange("minimise", "tolerance", tolerance, 0);
  const isFlat = ({ gradient }: Point) => gradient.every((g) => Math.abs(g) <= tolerance);

  const landscape = new Landscape(loss, model);
  let point = await landscape.measure();
  let converged = isFlat(point);
  let iterations = 0;
  let history: Secant[] = [];
  try {
    while (!converged && iterations < most) {
      const last = point;
      const direction = directionFrom(last.gradient, history);
      const rounding = landscape.epsilon * Math.abs(last.loss);
      const [lowest, promised] = await searchLine((x) => landscape.attempt(x), last, direction, rounding);
      point = lowest;
      converged = isFlat(point);
      if (point.loss < last.loss) {
        iterations++;
        const step = addScaled(point.x.slice(), -1, last.x);
        const change = addScaled(point.gradient.slice(), -1, last.gradient);
        const curvature = dot(step, change);
        if (curvature > 0) history = [...history.slice(1 - HISTORY), [step, change, curvature]];
      } else {
        // A long calculation may lose half its digits. If more was promised, the history may have misled.
        converged ||= promised <= Math.sqrt(landscape.epsilon) * Math.max(1, Math.abs(point.loss));
        if (history.length === 0) break;
        history = [];
      }
    }
  } finally {
    landscape.moveTo(landscape.best!.x);
  }
  return { loss: point.loss, iterations, converged };
}
