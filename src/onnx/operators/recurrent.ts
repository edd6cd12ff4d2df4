// Recurrent operators. ONNX has its own order of gates, and by default time first.

import { fail, showList } from "../../errors.ts";
import { type Activation, epilogueOf, sigmoid, tanh } from "../../nn/activations.ts";
import { linear } from "../../nn/layers/dense.ts";
import { Lengths } from "../../nn/layers/lengths.ts";
import { recur } from "../../nn/ops/recurrence.ts";
import { constant } from "../../tensor/ops/layout.ts";
import { stack, unstack } from "../../tensor/ops/slicing.ts";
import { sameShape } from "../../tensor/shape.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { NO_LIST, type Operator, type Operators, unsupported } from "../call.ts";
import { activationsNamed } from "./activations.ts";

/** One direction's parameters and first states, and its input `[N, T, in]`. */
interface Direction {
  readonly x: Tensor;
  readonly Wi: Tensor;
  readonly Wh: Tensor;
  readonly inputBias: Tensor;
  readonly hiddenBias: Tensor;
  readonly h: Tensor;
  readonly c: Tensor;
  readonly peepholes?: Tensor;
  readonly activations: readonly Activation[];
  readonly resetsLate: boolean;
}

/** Gives each state after every step. */
type Cell = (direction: Direction) => readonly Tensor[];

const reordered = (x: Tensor, order: readonly number[]) => x.reshape([order.length, -1]).take(order).reshape(x.shape);

function stepwise(
  projected: Tensor,
  states: Tensor[],
  advance: (input: Tensor, ...states: Tensor[]) => Tensor[],
): Tensor[] {
  const all = unstack(projected, 1).map((input) => states = advance(input, ...states));
  return states.map((_, i) => stack(all.map((step) => step[i]), 1));
}

const plainCell: Cell = ({ x, Wi, Wh, inputBias, hiddenBias, h, activations: [f] }) => {
  const projected = linear(x, Wi, inputBias.add(hiddenBias));
  const epilogue = epilogueOf(f);
  return epilogue
    ? recur(epilogue, projected, Wh, h, null, null)
    : stepwise(projected, [h], (input, h) => [f(input.add(linear(h, Wh)))]);
};

const gruCell: Cell = ({ x, Wi, Wh, inputBias, hiddenBias, h, activations: [f, g], resetsLate }) => {
  if (resetsLate && f === sigmoid && g === tanh) {
    const [weight, recurrent, bias, secondBias] = [Wi, Wh, inputBias, hiddenBias].map((part) =>
      reordered(part, [1, 0, 2])
    );
    return recur("gru", linear(x, weight, bias), recurrent, h, null, secondBias);
  }
  const [[Wz, Wr, Wn], [bz, br, bn]] = [Wh.split(3), hiddenBias.split(3)];
  return stepwise(linear(x, Wi, inputBias), [h], (input, h) => {
    const [z, r, n] = input.split(3, -1);
    const reset = f(r.add(linear(h, Wr, br)));
    const candidate = g(n.add(resetsLate ? reset.mul(linear(h, Wn, bn)) : linear(reset.mul(h), Wn, bn)));
    return [candidate.add(f(z.add(linear(h, Wz, bz))).mul(h.sub(candidate)))];
  });
};

const lstmCell: Cell = ({ x, Wi, Wh, inputBias, hiddenBias, h, c, peepholes, activations }) => {
  const [gate, entering, leaving] = activations;
  const projected = linear(x, Wi, inputBias.add(hiddenBias));
  if (!peepholes && gate === sigmoid && entering === tanh && leaving === tanh) {
    const order = [0, 2, 3, 1];
    const gates = projected.reshape([...x.shape.slice(0, 2), 4, -1]).take(order, 2).reshape(projected.shape);
    return recur("lstm", gates, reordered(Wh, order), h, c, null);
  }
  const [pi, po, pf] = peepholes?.split(3) ?? [];
  const peeping = (sum: Tensor, peephole: Tensor | undefined, c: Tensor) =>
    gate(peephole ? sum.add(peephole.mul(c)) : sum);
  return stepwise(projected, [h, c], (input, h, c) => {
    const [i, o, f, g] = input.add(linear(h, Wh)).split(4, -1);
    const next = peeping(f, pf, c).mul(c).add(peeping(i, pi, c).mul(entering(g)));
    return [peeping(o, po, next).mul(leaving(next)), next];
  });
};

function recurrent(cell: Cell, gates: number, usual: readonly string[]): Operator {
  return (node, input, W, R, ...[B, lengths, firstH, firstC, P]: (Tensor | undefined)[]) => {
    const { direction, layout, input_forget, linear_before_reset, ...named } = node.attributes({
      ...{ direction: "forward", layout: 0, hidden_size: 0, input_forget: 0, linear_before_reset: 0 },
      ...{ activations: [...usual, ...usual], activation_alpha: NO_LIST, activation_beta: NO_LIST },
    });
    if (input_forget) unsupported("input_forget");
    const activations = activationsNamed(named.activations, named.activation_alpha, named.activation_beta);
    const needed = usual.length * W.shape[0];
    if (activations.length < needed) fail("its activations", `expected ${needed}, got ${activations.length}`);
    const x = layout ? input : input.swapAxes(0, 1);
    const size = R.shape[2];
    if (
      x.rank !== 3 || !sameShape(R.shape, [direction === "bidirectional" ? 2 : 1, gates * size, size]) ||
      !sameShape(W.shape, R.shape.with(2, x.shape[2]))
    ) {
      fail(
        "its inputs",
        `the shapes ${[input, W, R].map(({ shape }) => showList(shape)).join(", ")} do not go together`,
      );
    }
    const ends = lengths && new Lengths(node.node.operator, x, lengths);
    const runs = unstack(W).map((Wi, i) => {
      const turned = (x: Tensor) =>
        direction === "forward" || (i === 0 && direction !== "reverse") ? x : ends?.reversed(x) ?? x.flip(1);
      const first = (state?: Tensor) =>
        (state?.slice(...layout ? [null, i] : [i]) ?? constant(x, [], 0)).broadcastTo([x.shape[0], size]);
      const [h, c] = [firstH, firstC].map(first);
      const [inputBias, hiddenBias] = (B?.slice(i) ?? constant(x, [], 0)).broadcastTo([2 * gates * size]).split(2);
      const settings = {
        peepholes: P?.slice(i),
        activations: activations.slice(i * usual.length),
        resetsLate: linear_before_reset === 1,
      };
      const states = cell({
        x: turned(ends?.masked(x) ?? x),
        Wi,
        Wh: R.slice(i),
        inputBias,
        hiddenBias,
        h,
        c,
        ...settings,
      });
      const last = states.map((all, j) => ends?.last(all, [h, c][j]) ?? all.slice(null, -1));
      return [turned(ends?.masked(states[0]) ?? states[0]), ...last];
    });
    const [outputs, ...states] = runs[0].map((_, j) => stack(runs.map((run) => run[j]), -2));
    return layout
      ? [outputs, ...states]
      : [outputs.transpose([1, 2, 0, 3]), ...states.map((state) => state.swapAxes(0, 1))];
  };
}

export const recurrentOperators: Operators = {
  RNN: recurrent(plainCell, 1, ["Tanh"]),
  GRU: recurrent(gruCell, 3, ["Sigmoid", "Tanh"]),
  LSTM: recurrent(lstmCell, 4, ["Sigmoid", "Tanh", "Tanh"]),
};
