import { withoutSaving } from "../../autodiff/replay.ts";
import { Layer } from "../layer.ts";
import { markNonRetaining } from "../memory_policy.ts";
import { type Callable, checkStep, type OutputOf, type Step } from "./chain.ts";

/** What `recompute` makes. */
export class Recompute<Inner extends Step = Step> extends Layer {
  /** @internal */
  constructor(/** The layer that runs twice. */ public layer: Inner) {
    super();
  }

  /** What the layer gives. */
  forward(...args: unknown[]): OutputOf<Inner> {
    return withoutSaving([this.layer, args], () => (this.layer as Callable)(...args)) as OutputOf<Inner>;
  }

  /** Its layer. */
  override printedArguments(): unknown[] {
    return [this.layer];
  }
}

/**
 * A layer that keeps only its inputs for the backward pass, and runs `layer` again there, with the same dropout. It
 * saves memory for about a third more time. Running statistics and fields change only once. `layer` may be a closure
 * over tensors, layers and random streams, but a plain variable that it changes is changed twice.
 *
 * Paths and saved names gain a level: `weight` becomes `layer.weight`.
 *
 * ```ts
 * const block = () => new Chain(new Dense(64, 256, gelu), new Dropout(0.1), new Dense(256, 64));
 * const model = new Chain(...Array.from({ length: 16 }, () => recompute(block())));
 * ```
 */
export function recompute<Inner extends Step>(layer: Inner): Recompute<Inner> {
  checkStep("recompute", "its argument", layer);
  return new Recompute(layer);
}

markNonRetaining(Recompute);
