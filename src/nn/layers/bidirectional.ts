import { checkOptions, fail } from "../../errors.ts";
import { concat } from "../../tensor/ops/slicing.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { type Input, inputOf } from "../building.ts";
import { Layer } from "../layer.ts";
import { markNonRetaining } from "../memory_policy.ts";
import { type Callable, checkStep, type OutputOf, type Step } from "./chain.ts";
import { Lengths, type SequenceOptions } from "./lengths.ts";

/**
 * What a `Bidirectional` of these gives.
 * @internal
 */
export type BothWays<Part> = OutputOf<Part> extends [Tensor, infer State] ? [outputs: Tensor, states: [State, State]]
  : Tensor;

/**
 * Runs one recurrent layer along each sequence and another against it, and joins their features: `[N, T, in]` to
 * `[N, T, H₁ + H₂]`. If the two have `returnState`, it gives `[outputs, [first's state, second's state]]`.
 *
 * ```ts
 * new Bidirectional(new LSTM(8, 16), new LSTM(8, 16))(randn([2, 5, 8]), { lengths: [5, 3] }); // [2, 5, 32]
 * ```
 */
export class Bidirectional<Part extends Step = Step> extends Layer {
  /** The two need not be of one kind or size. */
  constructor(
    /** Reads from the first step. */ public forwards: Part,
    /** Reads from the last. */ public backwards: Part | Step,
  ) {
    super();
    checkStep("Bidirectional", "the first layer", forwards);
    checkStep("Bidirectional", "the second layer", backwards);
  }

  /** With `lengths`, the second layer starts at each sequence's own last step. */
  forward(input: Input, options: SequenceOptions = {}): BothWays<Part> {
    const layer = "Bidirectional";
    const x = inputOf(layer, input);
    const { lengths } = checkOptions(layer, options, ["lengths"]);
    const ends = lengths === undefined ? undefined : new Lengths(layer, x, lengths);
    const reversed = (x: Tensor) => ends?.reversed(x) ?? x.flip(-2);
    const run = (part: Step, x: Tensor) => {
      const result = (part as Callable)(x, ...ends ? [{ lengths }] : []);
      return (Array.isArray(result) ? result : [result]) as [Tensor, unknown?];
    };
    const ahead = run(this.forwards, x);
    const behind = run(this.backwards, reversed(x));
    if (ahead.length !== behind.length) fail(layer, "give returnState to both layers or to neither");
    const outputs = concat([ahead[0], reversed(behind[0])], -1);
    return (ahead.length > 1 ? [outputs, [ahead[1], behind[1]]] : outputs) as never;
  }

  /** Its two layers. */
  override printedArguments(): unknown[] {
    return [this.forwards, this.backwards];
  }
}

markNonRetaining(Bidirectional);
