// Containers whose input takes more than one path.
import { checkCount, fail } from "../../errors.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { type Input, isTuple } from "../building.ts";
import { Layer } from "../layer.ts";
import { markNonRetaining } from "../memory_policy.ts";
import {
  type Callable,
  checkStep,
  layersFrom,
  type LayersOf,
  type Parts,
  printedParts,
  type Step,
  stepsOf,
} from "./chain.ts";

/** Joins the results of several paths: a function of tensors, or a layer. */
export type Connection<Output = Tensor> = ((...outputs: Tensor[]) => Output) | { forward(...outputs: never[]): Output };

function atLeastOne<Given extends Parts>(container: string, given: Given): LayersOf<Given> {
  const layers = layersFrom(container, given);
  return stepsOf(layers).length > 0 ? layers : fail(container, "expected at least one layer");
}

const spread = (inputs: readonly unknown[]) => inputs.length === 1 && isTuple(inputs[0]) ? inputs[0] : inputs;

/** The elementwise maximum of several layers' outputs for one input. */
export class Maxout<Given extends Parts = Step[]> extends Layer {
  /** The parts, as the array or the record that was given. */
  layers: LayersOf<Given>;

  /** Calls `make` for each of `count` layers. */
  constructor(make: () => Step, count: number);
  /** Takes the layers in order, or one record that names them. */
  constructor(...layers: Given);
  constructor(...given: unknown[]) {
    super();
    const [make, count] = given;
    const made = typeof count === "number" &&
      Array.from({ length: checkCount("Maxout", "the count", count) }, () => (make as Callable)());
    this.layers = atLeastOne("Maxout", (made || given) as Given);
  }

  /** Has the shape of each layer's output. */
  forward(x: Input): Tensor {
    return stepsOf(this.layers).map((step) => step(x) as Tensor).reduce((a, b) => a.maximum(b));
  }

  /** Its parts. */
  override printedArguments(): unknown[] {
    return printedParts(this.layers);
  }
}

/**
 * connection(layers(x), x).
 *
 * ```ts
 * new SkipConnection(new Dense(4, 4, relu), (fx, x) => fx.add(x));
 * ```
 */
export class SkipConnection<Inner extends Step = Step, Output = Tensor> extends Layer {
  /** `connection` gets the inner result, then the input. */
  constructor(
    /** The inner layer. */ public layers: Inner,
    /** What joins the two paths. */ public connection: Connection<Output>,
  ) {
    super();
    checkStep("SkipConnection", "the layer", layers);
    checkStep("SkipConnection", "the connection", connection);
  }

  /** What the connection gives. */
  forward(x: Tensor): Output {
    return (this.connection as Callable)((this.layers as Callable)(x), x) as Output;
  }

  /** Its layer and its connection. */
  override printedArguments(): unknown[] {
    return [this.layers, this.connection];
  }
}

/** A container of a connection and its layers. */
export abstract class Connected<Given extends Parts, Output> extends Layer {
  /** What joins the paths. */
  connection: Connection<Output>;
  /** The parts, as the array or the record that was given. */
  layers: LayersOf<Given>;

  /** Takes the layers in order, or one record that names them. */
  constructor(connection: Connection<Output>, ...layers: Given) {
    super();
    checkStep(new.target.name, "the connection", connection);
    this.connection = connection;
    this.layers = atLeastOne(new.target.name, layers);
  }

  /** Its connection and its parts. */
  override printedArguments(): unknown[] {
    return [this.connection, ...printedParts(this.layers)];
  }
}

/**
 * The connection of several outputs: from one input through every layer, from an input for each layer, or from
 * several inputs through one layer. Inputs may also come as one array.
 *
 * ```ts
 * new Parallel((a, b) => concat([a, b], -1), new Dense(4, 2), new Dense(4, 3));
 * ```
 */
export class Parallel<Given extends Parts = Step[], Output = Tensor> extends Connected<Given, Output> {
  /** What the connection gives. */
  forward(...given: (Input | readonly Tensor[])[]): Output {
    const inputs = spread(given);
    const steps = stepsOf(this.layers);
    const paths = Math.max(inputs.length, steps.length);
    if (inputs.length === 0 || (inputs.length > 1 && steps.length > 1 && inputs.length !== steps.length)) {
      fail("Parallel", `expected 1 or ${steps.length} inputs, got ${inputs.length}`);
    }
    const outputs = Array.from({ length: paths }, (_, i) => steps[i % steps.length](inputs[i % inputs.length]));
    return (this.connection as Callable)(...outputs) as Output;
  }
}

/** y₀ = L₀(x₀), then yᵢ = Lᵢ(connection(yᵢ₋₁, xᵢ)). A lone input serves as every xᵢ. */
export class PairwiseFusion<Given extends Parts = Step[]> extends Connected<Given, unknown> {
  /** Every yᵢ. */
  forward(...given: (Input | readonly Tensor[])[]): Tensor[] {
    const inputs = spread(given);
    const steps = stepsOf(this.layers);
    const outputs: unknown[] = [];
    if (inputs.length !== 1 && inputs.length !== steps.length) {
      fail("PairwiseFusion", `expected 1 or ${steps.length} inputs, got ${inputs.length}`);
    }
    for (const [i, step] of steps.entries()) {
      outputs.push(
        step(i === 0 ? inputs[0] : (this.connection as Callable)(outputs[i - 1], inputs[i % inputs.length])),
      );
    }
    return outputs as Tensor[];
  }
}

markNonRetaining(Maxout, SkipConnection, Parallel);
