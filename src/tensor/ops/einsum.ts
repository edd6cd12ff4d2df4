// Einstein's summation, by way of matrix products.

import { sizeOf } from "../../backend/view.ts";
import { context } from "../../context.ts";
import { describe, fail, showList } from "../../errors.ts";
import { checkTensor, scope } from "../handle.ts";
import type { Tensor } from "../tensor.ts";

/** A tensor with a label for each axis. Those of an ellipsis are its places, counted from its end. */
interface Term {
  readonly x: Tensor;
  readonly labels: readonly string[];
}

const SUBSCRIPTS = /^[a-z]*(\.\.\.)?[a-z]*$/i;
const countdown = (count: number) => Array.from({ length: count }, (_, i) => `…${count - i}`);
const labelsOf = (text: string, hidden: number) =>
  (text.match(/\.\.\.|./g) ?? []).flatMap((label) => label === "..." ? countdown(hidden) : label);
const lettersIn = (text: string) => text.replace("...", "").length;

function parse(equation: string, tensors: readonly Tensor[]): [inputs: Term[], output: string[]] {
  const refuse = (problem: string) => fail("einsum", `${problem}, in ${describe(equation)}`);
  if (typeof equation !== "string") refuse('expected an equation such as "ij,jk->ik" first');
  const [left, right, extra] = equation.replace(/\s/g, "").split("->");
  const texts = left.split(",");
  if (extra !== undefined || ![...texts, right ?? ""].every((text) => SUBSCRIPTS.test(text))) {
    refuse('expected letters for axes, at most one "..." for each tensor, and at most one "->"');
  }
  if (texts.length !== tensors.length) refuse(`expected ${texts.length} tensors, got ${tensors.length}`);
  const inputs = texts.map((text, i) => {
    const x = checkTensor("einsum", tensors[i]);
    const labels = labelsOf(text, Math.max(0, x.rank - lettersIn(text)));
    return labels.length === x.rank ? { x, labels } : refuse(`"${text}" does not fit shape ${showList(x.shape)}`);
  });
  const all = inputs.flatMap(({ labels }) => labels);
  const hidden = new Set(all.filter((label) => label.length > 1)).size;
  const unique = all.filter((label) => label.length === 1 && all.indexOf(label) === all.lastIndexOf(label));
  const output = labelsOf(right ?? `...${unique.sort().join("")}`, hidden);
  for (const [i, label] of output.entries()) {
    if (!all.includes(label) || output.indexOf(label) < i) {
      refuse(`the result's "${label}" must be an input's, and come once`);
    }
  }
  return [inputs, output];
}

/** Each label's length. One of 1 broadcasts between tensors. */
function lengthsOf(terms: readonly Term[]): Map<string, number> {
  const lengths = new Map<string, number>();
  for (const { x, labels } of terms) {
    x.shape.forEach((length, axis) => {
      const first = labels.indexOf(labels[axis]);
      const known = lengths.get(labels[axis]) ?? 1;
      if (length !== known && (first < axis ? length !== x.shape[first] : length !== 1 && known !== 1)) {
        fail(
          "einsum",
          `"${labels[axis]}" is ${first < axis ? x.shape[first] : known} long, ` +
            `and also ${length} in ${showList(x.shape)}`,
        );
      }
      if (length !== 1 || !lengths.has(labels[axis])) lengths.set(labels[axis], length);
    });
  }
  return lengths;
}

const arranged = ({ x, labels }: Term, order: readonly string[]) =>
  x.transpose(order.map((label) => labels.indexOf(label)));

/** Takes the diagonal of each pair of axes with one label. */
function withoutRepeats({ x, labels }: Term): Term {
  const second = labels.findIndex((label, axis) => labels.indexOf(label) < axis);
  if (second < 0) return { x, labels };
  const label = labels[second];
  const first = labels.indexOf(label);
  const others = [...labels.keys()].filter((axis) => axis !== first && axis !== second);
  const length = x.shape[second];
  const squares = x.transpose([first, second, ...others]).reshape([
    length * length,
    ...others.map((axis) => x.shape[axis]),
  ]);
  return withoutRepeats({
    x: squares.slice([0, null, length + 1]),
    labels: [label, ...others.map((axis) => labels[axis])],
  });
}

function summed({ x, labels }: Term, needed: readonly string[]): Term {
  const axes = [...labels.keys()].filter((axis) => !needed.includes(labels[axis]));
  return { x: axes.length > 0 ? x.sum(axes) : x, labels: labels.filter((label) => needed.includes(label)) };
}

function contracted(first: Term, second: Term, needed: readonly string[], lengths: Map<string, number>): Term {
  const a = summed(first, [...needed, ...second.labels]);
  const b = summed(second, [...needed, ...first.labels]);
  const shared = a.labels.filter((label) => b.labels.includes(label));
  const batch = shared.filter((label) => needed.includes(label));
  const depth = shared.filter((label) => !needed.includes(label));
  const [rows, columns] = [a, b].map(({ labels }) => labels.filter((label) => !shared.includes(label)));
  const shapeOf = (labels: readonly string[]) => labels.map((label) => lengths.get(label)!);
  const grouped = (term: Term, ...groups: string[][]) =>
    arranged(term, groups.flat()).reshape(groups.map((group) => sizeOf(shapeOf(group))));
  const left = grouped(a, batch, rows, depth);
  const right = grouped(b, batch, depth, columns);
  const labels = [...batch, ...rows, ...columns];
  return { x: (depth.length > 0 ? left.matmul(right) : left.mul(right)).reshape(shapeOf(labels)), labels };
}

/**
 * Multiplies tensors whose axes are named by letters, and sums over the letters that the result lacks, as in NumPy. `...`
 * stands for any other axes. With no `->`, the result has the letters that come once, in alphabetical order.
 *
 * ```ts
 * einsum("bij,bjk->bik", randn([5, 2, 3]), randn([5, 3, 4])); // [5, 2, 4]
 * ```
 */
export function einsum(equation: string, ...tensors: Tensor[]): Tensor {
  const [inputs, output] = parse(equation, tensors);
  const lengths = lengthsOf(inputs);
  const shapeOf = (labels: readonly string[]) => labels.map((label) => lengths.get(label)!);
  return scope(() => {
    let [total, ...rest] = inputs.map(({ x, labels }) => withoutRepeats({ x: x.broadcastTo(shapeOf(labels)), labels }));
    const neededAfter = (next: Term) => [...output, ...rest.flatMap((term) => term === next ? [] : term.labels)];
    const sizeWith = (next: Term) => {
      const left = [...new Set([...total.labels, ...next.labels])].filter((label) => neededAfter(next).includes(label));
      // An export has one order for every size.
      return context.tracer ? left.length : sizeOf(shapeOf(left));
    };
    while (rest.length > 0) {
      // Whichever leaves the least, so that two unrelated tensors are not multiplied out.
      const next = rest.reduce((best, term) => sizeWith(term) < sizeWith(best) ? term : best);
      total = contracted(total, next, neededAfter(next), lengths);
      rest = rest.filter((term) => term !== next);
    }
    return arranged(summed(total, output), output);
  });
}
