// The form in which an elementwise formula reaches a device.
import type { DType } from "./dtype.ts";

/**
 * Comparisons give 1 or 0, and anything but 0 counts as true.
 * @internal
 */
export type Op =
  /** Converts its operand to the statement's lane. */
  | "copy"
  /** Wraps an int32 round as a uint8 does. */
  | "lowByte"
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
  /** With the sign of b. An integer mod 0 is itself. */
  | "mod"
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

/** The types that devices compute in. */
export type Lane = "int32" | "float32" | "float64";

/** What an element of `dtype` is loaded as. Booleans mostly meet floats. */
export function laneOf(dtype: DType): Lane {
  return dtype === "bool" ? "float32" : dtype === "uint8" ? "int32" : dtype;
}

export interface Statement {
  readonly op: Op;
  /** The type of its result, and unless it is a copy, of all its operands. */
  readonly lane: Lane;
  readonly operands: readonly number[];
}

/** Straight-line code. Values are numbered in order: the inputs, the scalars, then the result of each statement. */
export interface Program {
  readonly inputs: readonly DType[];
  readonly scalars: readonly Lane[];
  readonly statements: readonly Statement[];
  /** Each is the result of a statement of its own, and is converted as it is stored. */
  readonly outputs: readonly { readonly value: number; readonly dtype: DType }[];
}

/** The lane of each value of `program`, by its number. */
export function lanesOf({ inputs, scalars, statements }: Program): Lane[] {
  return [...inputs.map(laneOf), ...scalars, ...statements.map(({ lane }) => lane)];
}

export function conversion(from: DType, to: DType): Program {
  const statements = [{ op: "copy", lane: laneOf(from), operands: [0] }] as const;
  return { inputs: [from], scalars: [], statements, outputs: [{ value: 1, dtype: to }] };
}
