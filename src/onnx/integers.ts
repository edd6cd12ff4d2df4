// Integer arithmetic in the file's own types. Narrow ones wrap round, and one that outgrows the int32 that it runs as is an error.

import { isFloat } from "../backend/dtype.ts";
import { converted } from "../tensor/elementwise/formula.ts";
import { where } from "../tensor/elementwise/fuse.ts";
import { requireAll } from "../tensor/ops/checks.ts";
import { constant } from "../tensor/ops/layout.ts";
import type { Tensor } from "../tensor/tensor.ts";
import type { Graph, Node, Value } from "./graph.ts";
import { dtypeOf, RANGES } from "./schema.ts";

const [LEAST, MOST] = RANGES.I32;
const TOO_LARGE = "a value does not fit in int32, which int64 runs as";

/** Their results can leave the range of their inputs. */
const GROWING = /^(Add|Sub|Mul|Div|Neg|Abs|Pow|CumSum|Einsum|Reduce(Sum|SumSquare|L1))$/;
/** These keep a value that is out of range at one end of it, or bring it back rightly. */
const PASSING = /^(Add|Sub|Mul|Neg|Abs|Min|Max|Clip|Cast|Identity|Reshape|Transpose|Unsqueeze|Squeeze|Expand)$/;

const isWide = (type: string | undefined) => type === "I64" || type === "U32" || type === "U64";
const isNarrow = (type: string | undefined) => RANGES[type!]?.[1] < MOST;
const isSaturated = (x: Tensor) => x.eq(LEAST).or(x.eq(MOST));

/**
 * Marks the values that reach the branches of a Where, which may drop them, and otherwise only comparisons and Shape. Those are held
 * at the ends of int32, and are an error only if they are chosen.
 */
export function markDroppable({ nodes }: Graph): void {
  for (const { outputs: [value] } of nodes.toReversed()) {
    const mayDrop = (node: Node | null) => {
      if (node?.operator === "Where") return node.outputs[0].type === "I64";
      return node && PASSING.test(node.operator) && node.outputs[0].isDroppable;
    };
    const uses = value.uses.filter((node) => !node || !/^(Less|Greater|Shape|Size)/.test(node.operator));
    // Old opsets take a minimum of integers in floats. Arithmetic there would hide that one is at an end.
    const isNumber = value.type === "I64" ||
      (value.type === "F32" && !uses.some((node) => GROWING.test(node?.operator!)));
    value.isDroppable = isNumber && !value.stored && uses.length > 0 && uses.every(mayDrop);
  }
}

/** `y` is right wherever `fits`. Elsewhere `estimate` has its sign. */
function settled({ type, isDroppable }: Value, y: Tensor, fits: Tensor, estimate: Tensor): Tensor {
  const end = (number: number) => constant(y, [], number, "int32");
  if (isDroppable && type === "I64") return where(fits, y, where(estimate.gt(0), end(MOST), end(LEAST)));
  requireAll(type === "I64" ? fits : fits.and(y.ge(0)), TOO_LARGE, y);
  return y;
}

function wrapped(x: Tensor, type: string): Tensor {
  const [low, high] = RANGES[type];
  return x.cast("int32").sub(low).mod(high - low + 1).add(low).cast(dtypeOf(type));
}

/** `x` in the type of `value`, where float16 and bfloat16 run as float32. */
export function castFor(value: Value, x: Tensor, type: string): Tensor {
  if (isNarrow(type) && dtypeOf(type) === "int32") return wrapped(x, type);
  if (!isWide(type) || (type === "I64" && !isFloat(x.dtype))) {
    return x.cast(dtypeOf(type) === "float64" && x.backend.deferral ? "float32" : dtypeOf(type));
  }
  const fits = isFloat(x.dtype) ? x.abs().lt(2 ** 31) : x.ge(0);
  return settled(value, where(fits, x, 0).cast("int32"), fits, x);
}

const isChoice = ({ operator, inputs, outputs: [y] }: Node) =>
  operator === "Where" && y.type === "I64" && !y.isDroppable && inputs.slice(1).some((input) => input?.isDroppable);

/** Whether it must run alone, through `inItsType`. */
export function needsItsType(node: Node): boolean {
  const [{ type }] = node.outputs;
  return isChoice(node) || (GROWING.test(node.operator) && (isWide(type) || isNarrow(type)));
}

export function inItsType(node: Node, inputs: readonly Tensor[], run: (inputs: readonly Tensor[]) => Tensor): Tensor {
  const [value] = node.outputs;
  if (isChoice(node)) {
    const y = run(inputs);
    const [left, right] = [1, 2].map((i) => node.inputs[i]!.isDroppable ? isSaturated(inputs[i]) : 0);
    requireAll(where(inputs[0], left, right).eq(0), TOO_LARGE, y);
    return y;
  }
  // A quantiser's integers are held in floats. An exponent may be a true float.
  const operandsAs = (dtype: "int32" | "float32") =>
    inputs.map((x, i) => node.inputs[i]?.type === value.type ? converted(x, dtype) : x);
  const y = run(operandsAs("int32"));
  if (isNarrow(value.type)) return wrapped(y, value.type!);
  if (node.operator === "Div") return y;
  // A result that has wrapped round is far from the same in floats. Some are worked out in floats, and do not wrap.
  const estimate = run(operandsAs("float32"));
  let fits = (/^(Add|Sub|Mul)$/.test(node.operator) ? estimate.sub(y) : estimate).abs().lt(2 ** 31);
  for (const [i, x] of inputs.entries()) if (node.inputs[i]?.isDroppable) fits = fits.and(isSaturated(x).not());
  return settled(value, y, fits, estimate);
}
