import { describe, fail } from "../../errors.ts";
import { isPlainObject } from "../../realms.ts";
import { scope } from "../../tensor/handle.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { isClosure } from "../../tree/closures.ts";
import type { Input } from "../building.ts";
import { Layer, WRITES_NOTHING } from "../layer.ts";
import { markNonRetaining, pipe } from "../memory_policy.ts";

/** A part of a model: a layer with a `forward` method, or any function. A parameter with no type is taken for a tensor. */
export type Step = { forward(...args: never[]): unknown } | ((x: Tensor) => unknown) | CallableFunction;

/**
 * A container's constructor arguments: its parts, or one record that names them.
 * @internal
 */
export type Parts = Step[] | [Record<string, Step>];

/**
 * The `layers` field that those arguments give.
 * @internal
 */
export type LayersOf<Given extends Parts> = Given extends [infer Only] ? Only extends Step ? Given : Only : Given;

/**
 * What a part returns.
 * @internal
 */
export type OutputOf<Part> = Part extends { forward(...args: never[]): infer Output } ? Output
  : Part extends (...args: never[]) => infer Output ? unknown extends Output ? Tensor : Output
  : Tensor;

/**
 * What the last of `Given` returns, where that is known, and otherwise a tensor.
 * @internal
 */
export type LastOutput<Given> = Given extends [...unknown[], infer Last]
  ? unknown extends OutputOf<Last> ? Tensor : OutputOf<Last>
  : Tensor;

export type Callable = (...args: unknown[]) => unknown;

export function checkStep(container: string, name: string, step: unknown): void {
  if (typeof step !== "function") {
    fail(
      container,
      `${name} must be a layer or a function, ` +
        `got ${describe(step)}${Array.isArray(step) ? "; spread it with ..." : ""}`,
    );
  }
  if (step.prototype instanceof Layer) {
    fail(container, `${name} is the class ${step.name}; make a layer with new ${step.name}(…)`);
  }
}

export function layersFrom<Given extends Parts>(container: string, given: Given): LayersOf<Given> {
  const layers = given.length === 1 && isPlainObject(given[0]) ? { ...given[0] } : given;
  for (const [key, step] of Object.entries(layers)) {
    checkStep(container, `layers.${key}`, step);
    // JavaScript lists whole-number keys first, whatever order they were written in.
    if (layers !== given && /^\d+$/.test(key)) {
      fail(container, `a layer's name cannot be a number, got ${describe(key)}`);
    }
  }
  return layers as LayersOf<Given>;
}

export function stepsOf(layers: unknown): Callable[] {
  return Array.isArray(layers) ? layers : Object.values(layers as object);
}

export function printedParts(layers: unknown): unknown[] {
  return Array.isArray(layers) ? layers : [layers];
}

/**
 * Calls layers and functions one after another. Several inputs travel as one array.
 *
 * ```ts
 * const model = new Chain(new Dense(4, 16, relu), new Dense(16, 3), softmax);
 * const named = new Chain({ encoder: model.layers[0], decoder: new Dense(16, 4) });
 * ```
 */
export class Chain<Given extends Parts = Step[]> extends Layer {
  /** The parts, as the array or the record that was given. */
  layers: LayersOf<Given>;

  /** Takes the parts in order, or one record that names them. */
  constructor(...layers: Given) {
    super();
    this.layers = layersFrom("Chain", layers);
  }

  /** The last part's output. */
  forward(...inputs: (Input | readonly unknown[] | object)[]): LastOutput<Given> {
    return pipe(inputs.length === 1 ? inputs[0] : inputs, stepsOf(this.layers)) as LastOutput<Given>;
  }

  /** @internal */
  override get [WRITES_NOTHING](): boolean {
    return this.forward === Chain.prototype.forward && !stepsOf(this.layers).some(isClosure);
  }

  /** The number of parts. */
  override get length(): number {
    return stepsOf(this.layers).length;
  }

  /** A Chain of the parts from `start` up to but not including `end`, as in an array. It shares them, and keeps their names. */
  slice(start?: number, end?: number): Chain {
    const layers: unknown = this.layers;
    if (Array.isArray(layers)) return new Chain<Step[]>(...layers.slice(start, end));
    return new Chain(Object.fromEntries(Object.entries(layers as object).slice(start, end))) as unknown as Chain;
  }

  /** Its parts. */
  override printedArguments(): unknown[] {
    return printedParts(this.layers);
  }
}

/** The output of each of a chain's `layers` in turn, for the input `x`. */
export function activations(chain: { layers: unknown }, x: Input): Tensor[] {
  if (!(chain instanceof Chain)) fail("activations", `expected a Chain, got ${describe(chain)}`);
  let latest: unknown = x;
  return scope(() => stepsOf(chain.layers).map((step) => (latest = step(latest)) as Tensor));
}

markNonRetaining(Chain);
