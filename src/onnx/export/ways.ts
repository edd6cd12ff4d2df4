// How each op is exported. An op that is composed of others needs no entry, and nor does a kernel whose twin will do.

import { joinBytes } from "../../bytes/pieces.ts";
import { context } from "../../context.ts";
import { epilogueOf } from "../../nn/activations.ts";
import { GRUCell, GRUv3Cell, LSTMCell, RNNCell } from "../../nn/layers/cells.ts";
import { type attend, type Attending, composed } from "../../nn/ops/attention.ts";
import { where } from "../../tensor/elementwise/fuse.ts";
import { positions } from "../../tensor/ops/indexing.ts";
import { constant } from "../../tensor/ops/layout.ts";
import { concat, type Slice } from "../../tensor/ops/slicing.ts";
import { softmax } from "../../tensor/ops/softmax.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import type { Node } from "../graph.ts";
import { Message } from "../protobuf.ts";
import { NODE } from "../schema.ts";
import type { Site, Value } from "./builder.ts";
import { writeFormula } from "./formulas.ts";
import { LAYER_WAYS } from "./layer_ways.ts";
import type { Varying } from "./sizes.ts";
import { capitalised, TENSOR_WAYS } from "./tensor_ways.ts";

/**
 * An op is written, by a function of its arguments that names its results in the graph. Or it is rewritten as other ops
 * while it is traced, by a function that may also `run` it as it is. Or it is refused, for a reason.
 */
type Way =
  | ((site: Site, ...args: never[]) => string | string[])
  | { rewrite(run: () => never, ...args: never[]): unknown }
  | string;

/** What is hidden becomes a small bias, which every layer can share, so that the scores are gone over as little as may be. */
function weigh(scores: Tensor, { mask, bias, causal }: Attending): Tensor {
  const [queries, keys] = scores.shape.slice(-2);
  const earlier = constant(scores, [], keys - queries, "int32").maximum(0);
  const past = causal ? positions(scores, [keys]).le(positions(scores, [queries, 1]).add(earlier)) : null;
  const seen = mask && past ? mask.and(past) : mask ?? past;
  const offsets = seen ? where(seen, bias ?? 0, -Infinity) : bias;
  if (!offsets || (!mask && !bias)) return softmax(offsets ? scores.add(offsets) : scores);
  const blind = offsets.max(offsets.rank > 0 ? -1 : null, { keepDims: true }).eq(-Infinity);
  return softmax(scores.add(where(blind, 0, offsets))).mul(blind.not());
}

/** A plain cell with an activation that ONNX lacks is taken a step at a time. */
function sequence(run: () => unknown, cell: object, x: Tensor, first: unknown, lengths?: Tensor): unknown {
  const { Wi, Wh, bias } = cell as RNNCell;
  const note = (operator: "RNN" | "GRU" | "LSTM", attributes = {}, hidden = Wh, hiddenBias: Tensor | null = null) => {
    const described = { operator, attributes, weights: [Wi, hidden], biases: [bias, hiddenBias] };
    return context.tracer!.note("recurrent", run, described, x, [first].flat() as Tensor[], lengths);
  };
  if (cell instanceof LSTMCell) return note("LSTM");
  if (cell instanceof GRUCell) return note("GRU", { linear_before_reset: 1 }, Wh, cell.hiddenBias);
  if (cell instanceof GRUv3Cell) return note("GRU", {}, concat([Wh, cell.Wn]));
  const activation = cell instanceof RNNCell && epilogueOf(cell.activation);
  return activation ? note("RNN", { activations: [capitalised(activation)] }) : run();
}

/** Operators that are run from tables made for one size, each with the opset since which its meaning has not changed. */
const VERBATIM: Record<string, number> = { MaxPool: 1, AveragePool: 1, RNN: 7, GRU: 7, LSTM: 7, Resize: 11 };

function loadedNode(
  run: () => unknown,
  { operator, opset, encoded }: Node,
  inputs: readonly (Tensor | undefined)[],
): unknown {
  if (!(opset >= VERBATIM[operator])) return run();
  const attributes = new Message(joinBytes(encoded)).parts(NODE.attribute);
  // Old files give an empty tensor for an input that they leave out.
  const given = inputs.map((x, i) => i > 0 && x?.size === 0 ? undefined : x);
  return context.tracer!.note("verbatim", run, operator, attributes, given);
}

export const WAYS = {
  ...TENSOR_WAYS,
  ...LAYER_WAYS,
  formula: writeFormula,
  sequence: { rewrite: sequence },
  loadedNode: { rewrite: loadedNode },
  attention: { rewrite: (_: unknown, ...args: Parameters<typeof attend>): Tensor[] => composed(...args, weigh) },
  overwrite: {
    rewrite(_: unknown, x: Tensor, slices: readonly Slice[], part: Tensor): Tensor {
      const places = positions(x, x.shape).slice(...slices).reshape([-1]);
      return x.reshape([-1]).scatter(places, part.reshape([-1])).reshape(x.shape);
    },
  },
  random: "random numbers are drawn even in test mode, and another runtime would draw others; pass them as an input",
  linearAlgebra:
    "ONNX has no operators that solve or factorise; compute the result beforehand, and keep it in the model",
  update: "an optimiser's update cannot be exported",
  unknown: "this op has no way to be exported",
} satisfies Record<string, Way>;

export type OpName = keyof typeof WAYS;

/** What an op passes, for what its way is given. */
type Untraced<T> = T extends Value ? Tensor
  : T extends Varying ? number
  : T extends Uint8Array ? T
  : T extends object ? { readonly [K in keyof T]: Untraced<T[K]> }
  : T;

export type ArgumentsOf<Name extends OpName> = typeof WAYS[Name] extends (site: Site, ...args: infer Args) => unknown
  ? { [K in keyof Args]: Untraced<Args[K]> }
  : typeof WAYS[Name] extends { rewrite(run: never, ...args: infer Args): unknown } ? Args
  : [];
