// Declares the outputs at which a graph was cut, as ONNX asks for the type and the rank of each.

import { joinBytes } from "../bytes/pieces.ts";
import { InputError } from "../errors.ts";
import { ones } from "../tensor/create.ts";
import { scope } from "../tensor/handle.ts";
import { untracked } from "../tensor/tape.ts";
import type { OnnxModel } from "./model.ts";
import { field } from "./protobuf.ts";
import { elementCode, TYPE, VALUE_INFO } from "./schema.ts";

/** For the free axes. A length of 1 is the last resort, as a Squeeze would drop it. */
const TRIAL_LENGTHS = [2, 64, 224, 1];

/** By running it, which is the only way to learn what every operator makes of a rank. */
function ranksOf(model: OnnxModel): Record<string, number> {
  for (const length of model.inputs.every(({ shape }) => shape) ? TRIAL_LENGTHS : []) {
    const trial = () => {
      const inputs = model.inputs.map(({ name, shape, dtype }) => {
        const lengths = shape!.map((fixed, axis) => fixed ?? (axis === 0 ? Math.min(2, length) : length));
        return [name, ones(lengths, { dtype: dtype ?? "float32" })];
      });
      return Object.entries(model.run(Object.fromEntries(inputs))).map(([name, { rank }]) => [name, rank]);
    };
    try {
      return Object.fromEntries(untracked(() => scope(trial)));
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
    }
  }
  return {};
}

/** One goes without its rank only if the model cannot be run on ones. */
export function declareOutputs(model: OnnxModel): void {
  const lacking = model.program.graph.outputs.filter(({ type, shape }) => type && !shape);
  const ranks = lacking.length > 0 ? ranksOf(model) : {};
  for (const value of lacking) {
    const axes = Array.from({ length: ranks[value.name] ?? 0 }, () => field(TYPE.dim, [])).flat();
    const shape = Object.hasOwn(ranks, value.name) ? field(TYPE.shape, axes) : [];
    const type = field(TYPE.tensor, [...field(TYPE.element, elementCode(value.type!)), ...shape]);
    value.declaration = joinBytes([...field(VALUE_INFO.name, value.name), ...field(VALUE_INFO.type, type)]);
  }
}
