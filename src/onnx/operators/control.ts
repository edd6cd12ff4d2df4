// Branches and loops. Their conditions are read, so on a GPU they must come from shapes or from integer inputs.

import { tensor, zeros } from "../../tensor/create.ts";
import { dispose, withValues } from "../../tensor/handle.ts";
import { stack, unstack } from "../../tensor/ops/slicing.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { NO_LIST, type Operators, unsupported } from "../call.ts";
import type { Graph } from "../graph.ts";
import { dtypeOf } from "../schema.ts";

const NO_GRAPH = null as unknown as Graph;
const isTrue = (x: Tensor) => withValues(() => x.item() !== 0);

/** The results of each turn along a new axis. With no turns, there is only the file's word for their shape. */
function collected(
  turns: readonly Tensor[][],
  { outputs }: Graph,
  skipped: number,
  axes?: readonly number[] | null,
): Tensor[] {
  return outputs.slice(skipped).map(({ shape, type = "F32" }, i) =>
    turns.length > 0
      ? stack(turns.map((turn) => turn[i]), axes?.[i] ?? 0)
      : zeros([0, ...shape?.map((length) => length ?? 0) ?? []], { dtype: dtypeOf(type) })
  );
}

export const controlOperators: Operators = {
  If(node, _) {
    const { then_branch, else_branch } = node.attributes({ then_branch: NO_GRAPH, else_branch: NO_GRAPH });
    return node.runGraph(isTrue(node.inputs[0]!) ? then_branch : else_branch, []);
  },

  Loop(node) {
    const { body } = node.attributes({ body: NO_GRAPH });
    const limit = node.number(0) ?? Infinity;
    const [, first, ...initial] = node.inputs as Tensor[];
    const host = (value: number | boolean) =>
      withValues(() => tensor(value, { dtype: typeof value === "number" ? "int32" : "bool" }));
    const turns: Tensor[][] = [];
    let state = [first ?? host(true), ...initial];
    while (turns.length < limit && (!first || isTrue(state[0]))) {
      const results = node.runGraph(body, [host(turns.length), ...state]);
      if (turns.length > 0) dispose(state);
      state = results.splice(0, state.length);
      turns.push(results);
    }
    return [...state.slice(1), ...collected(turns, body, state.length)];
  },

  Scan(node, ...inputs) {
    const { body, num_scan_inputs, ...layout } = node.attributes({
      body: NO_GRAPH,
      num_scan_inputs: 1,
      scan_input_axes: NO_LIST,
      scan_output_axes: NO_LIST,
      scan_input_directions: NO_LIST,
      scan_output_directions: NO_LIST,
    });
    if (node.opset < 9) unsupported("Scan before opset 9");
    let state = inputs.slice(0, -num_scan_inputs);
    const sequences = inputs.slice(-num_scan_inputs).map((x, i) => {
      const steps = unstack(x, layout.scan_input_axes?.[i] ?? 0);
      return layout.scan_input_directions?.[i] ? steps.reverse() : steps;
    });
    const turns = sequences[0].map((_, t) => {
      const results = node.runGraph(body, [...state, ...sequences.map((steps) => steps[t])]);
      state = results.splice(0, state.length);
      return results;
    });
    const outputs = collected(turns, body, state.length, layout.scan_output_axes);
    return [
      ...state,
      ...outputs.map((y, i) => layout.scan_output_directions?.[i] ? y.flip(layout.scan_output_axes?.[i] ?? 0) : y),
    ];
  },
};
