// A rule's settings and state as the arguments of a formula.
import type { Operand } from "../tensor/elementwise/formula.ts";
import { isTensor } from "../tensor/handle.ts";

export type Fields = Record<string, unknown>;

/**
 * What a rule's step needs of the plain numbers in its state, by name. On a GPU they may be scalars there.
 * @internal
 */
export type Counts = Readonly<Record<string, Operand>>;

/** Rebuilds a record with a new value for each tensor and number in it, pairs included. */
export function mapOperands(record: object | null, replace: (operand: Operand) => unknown): Fields {
  const visit = (value: unknown): unknown =>
    typeof value === "number" || isTensor(value) ? replace(value) : Array.isArray(value) ? value.map(visit) : value;
  return Object.fromEntries(Object.entries(record ?? {}).map(([key, value]) => [key, visit(value)]));
}

/** Those tensors and numbers, in the same order. */
export function operandsOf(record: object): Operand[] {
  return Object.values(record).flat(Infinity).filter((value) => typeof value === "number" || isTensor(value));
}
