// The form in which an elementwise formula reaches a device.
import type { DType } from "./dtype.ts";

/** Comparisons give 1 or 0, and anything but 0 counts as true. */
export type Op =
  | "copy"
  | "neg"
  | "abs"
  | "sign"
  | "floor"
  | "ceil"
  | "round"
  | "sqrt"
  | "exp"
  | "expm1"
  | "log"
  | "log1p"
  | "sin"
  | "cos"
  | "tanh"
  | "sigmoid"
  | "erf"
  | "relu"
  | "add"
  | "sub"
  | "mul"
  /** a·b, but 0 wherever a is 0, even if b is infinite or NaN. */
  | "mulNonZero"
  | "div"
  | "pow"
  | "maximum"
  | "minimum"
  | "eq"
  | "ne"
  | "lt"
  | "le"
  | "and"
  | "or"
  | "where";

export interface Step {
  readonly op: Op;
  readonly operands: readonly number[];
}

/** Straight-line code. Values are numbered in order: the inputs, the scalars, then the result of each step. */
export interface Program {
  /** What every input is converted to and every step computes in. */
  readonly dtype: DType;
  readonly inputs: readonly DType[];
  readonly scalarCount: number;
  readonly steps: readonly Step[];
  /** Each is the result of a step of its own. */
  readonly outputs: readonly { readonly value: number; readonly dtype: DType }[];
}

export function conversion(from: DType, to: DType): Program {
  const steps = [{ op: "copy", operands: [0] }] as const;
  return { dtype: from, inputs: [from], scalarCount: 0, steps, outputs: [{ value: 1, dtype: to }] };
}
