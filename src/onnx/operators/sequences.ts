// Sequences of tensors, which live inside a graph.

import { fail } from "../../errors.ts";
import { tensor } from "../../tensor/create.ts";
import { withValues } from "../../tensor/handle.ts";
import { concat, stack, unstack } from "../../tensor/ops/slicing.ts";
import { uploaded } from "../../tensor/placement.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { axisOf, type Call, type Operators } from "../call.ts";
import { Sequence } from "../sequence.ts";

/** An operator's one output. */
const sequenceOf = (items: readonly Tensor[]) => [new Sequence(items) as unknown as Tensor];

const itemsOf = (x: unknown) =>
  x instanceof Sequence ? x.items : fail("its inputs", "expected a sequence, got a tensor");

/** A position that may count from the end. The default is the last that is allowed. */
function placeIn({ length }: readonly Tensor[], given: number | undefined, last = length - 1): number {
  const place = given ?? last;
  if (place < -length || place > last) fail("its position", `${place} is out of range for a sequence of ${length}`);
  return place < 0 ? place + length : place;
}

function splitToSequence(node: Call, x: Tensor, split: Tensor | null = null): Tensor[] {
  const { axis, keepdims } = node.attributes({ axis: 0, keepdims: 1 });
  if (!split && !keepdims) return sequenceOf(unstack(x, axis));
  if (split?.rank === 1) return sequenceOf(x.split(node.list(1)!, axis));
  const length = x.shape[axisOf(x, axis)];
  const size = node.number(1) ?? 1;
  if (size < 1) fail("its split", `expected a length of at least 1, got ${size}`);
  const sizes = Array.from({ length: Math.ceil(length / size) }, (_, i) => Math.min(size, length - i * size));
  return sequenceOf(x.split(sizes, axis));
}

export const sequenceOperators: Operators = {
  SplitToSequence: splitToSequence,
  SequenceConstruct: (_, ...items) => sequenceOf(items),
  SequenceLength: (_, x) => withValues(() => tensor(itemsOf(x).length, { dtype: "int32" })),
  SequenceAt: (node, x, _) => itemsOf(x)[placeIn(itemsOf(x), node.number(1))],
  SequenceErase: (node, x) => sequenceOf(itemsOf(x).toSpliced(placeIn(itemsOf(x), node.number(1)), 1)),

  SequenceEmpty(node) {
    node.attributes({ dtype: 0 });
    return sequenceOf([]);
  },
  SequenceInsert(node, x, item) {
    const items = itemsOf(x);
    return sequenceOf(items.toSpliced(placeIn(items, node.number(2), items.length), 0, item));
  },
  ConcatFromSequence(node, x) {
    const { axis, new_axis } = node.attributes({ axis: 0, new_axis: 0 });
    const remote = itemsOf(x).find(({ device }) => device.kind !== "cpu");
    const items = itemsOf(x).map((item) =>
      remote && item.device.kind === "cpu" ? uploaded(item, remote.backend) : item
    );
    return (new_axis ? stack : concat)(items, axis);
  },
};
