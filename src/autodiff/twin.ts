// Fused kernels, each backed by a twin composed of ordinary operations.
import { isTracked, record, untracked } from "../tensor/tape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { traced } from "./trace.ts";

type Maybe = Tensor | null;

/** What a fused kernel computed, and how to differentiate it once. */
export interface Fusion {
  readonly outputs: readonly Tensor[];
  /** What `backward` needs besides the inputs. */
  readonly saved: readonly Maybe[];
  /** Whether `backward` copes with these gradients. By default it does. */
  handles?(gradients: readonly Maybe[]): boolean;
  backward(
    gradients: readonly Maybe[],
    inputs: readonly Maybe[],
    saved: readonly Maybe[],
    wanted: readonly boolean[],
  ): readonly (Maybe | false)[];
}

/** Runs `kernel`. Where its gradient is itself being differentiated, that comes from `twin` instead. */
export function runFused<const Inputs extends readonly Maybe[]>(
  inputs: Inputs,
  twin: (...inputs: Inputs) => readonly Tensor[],
  kernel: () => Fusion,
): readonly Tensor[] {
  const { outputs, saved, handles = () => true, backward } = untracked(kernel);
  const { backend } = outputs[0];
  record(outputs, inputs, [...inputs, ...saved], (gradients, all, wanted) => {
    const given = all.slice(0, inputs.length);
    // The gradient of a constant that followed others to a GPU comes back there.
    const inPlace = gradients.every((g) => !g || g.backend === backend);
    if (inPlace && handles(gradients) && !gradients.some(isTracked) && !given.some(isTracked)) {
      return backward(gradients, given, all.slice(inputs.length), wanted);
    }
    return traced("gradient", (...args: unknown[]) => twin(...args as unknown as Inputs), given, (trace) => {
      const seeded = trace.result.filter((_, i) => gradients[i]).map((y) => y.variable);
      return trace.backward(seeded, gradients.filter((g) => g !== null), true).map(([g]) => g ?? null);
    });
  });
  return outputs;
}
