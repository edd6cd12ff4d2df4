// Turns expressions into a device program, for one combination of argument types.
import { type DType, DTYPES, rankOf } from "../backend/dtype.ts";
import type { Op, Program, Step } from "../backend/program.ts";
import { DEFINITIONS, dependencies, type Expr } from "./expression.ts";

/** A tensor's type, or a plain number that may or may not act as an integer. */
export type ArgumentKind = DType | "integer" | "number";

export interface Lowered {
  readonly program: Program;
  /** Which argument each of the program's inputs is. */
  readonly inputs: readonly number[];
  /** The program's scalars. Whatever depends on plain numbers alone is worked out here, in double precision. */
  scalars(args: readonly unknown[]): number[];
}

const BOOL = 0, INT32 = 2;
/** A fraction that came from plain numbers: it makes an integer a float, and widens no float. */
const WEAK_FLOAT = 2.5;

export function isInt32(value: number): boolean {
  return (value | 0) === value;
}

/** A distinct value of the computation. */
interface Value {
  readonly op: Op | "input" | "constant";
  readonly operands: readonly Value[];
  readonly datum: number;
  /** Its type's place in the order of promotion. */
  readonly rank: number;
  /** Whether it is known on the host. */
  readonly scalar: boolean;
}

function resultRank(op: Op, operands: readonly Value[]): number {
  const { result } = DEFINITIONS[op], promoted = op === "where" ? operands.slice(1) : operands;
  if (result === "bool") return BOOL;
  if (op === "where" && promoted.every((x) => x.scalar)) return WEAK_FLOAT;
  // Arithmetic on booleans counts them.
  const counts = op === "add" || op === "sub" || op === "neg", rank = Math.max(...promoted.map((x) => x.rank));
  return result === "float" ? Math.max(rank, WEAK_FLOAT) : counts && rank === BOOL ? INT32 : rank;
}

function valueOf({ op, value: datum }: Expr, operands: Value[], kinds: readonly ArgumentKind[]): Value {
  if (op === "constant") return { op, operands, datum, rank: isInt32(datum) ? INT32 : WEAK_FLOAT, scalar: true };
  if (op === "input") {
    const kind = kinds[datum], scalar = kind === "integer" || kind === "number";
    return { op, operands, datum, rank: scalar ? kind === "integer" ? INT32 : WEAK_FLOAT : rankOf(kind), scalar };
  }
  const scalar = DEFINITIONS[op].evaluate !== undefined && operands.every((x) => x.scalar);
  return { op, operands, datum, rank: resultRank(op, operands), scalar };
}

/** Multiplying is many times faster than a general power. */
function simplify(value: Value): Value {
  const [base, exponent] = value.operands;
  if (value.op !== "pow" || exponent.op !== "constant") return value;
  if (exponent.datum === 1) return { ...value, op: "copy", operands: [base] };
  return exponent.datum === 2 ? { ...value, op: "mul", operands: [base, base] } : value;
}

/** Merges the expressions that compute the same thing. Operands come first. */
function distinctValues(outputs: readonly Expr[], kinds: readonly ArgumentKind[]): [all: Value[], outputs: Value[]] {
  const byKey = new Map<string, Value>(), byExpr = new Map<Expr, Value>(), numbers = new Map<Value, number>();
  for (const node of dependencies(outputs)) {
    const operands = node.operands.map((x) => byExpr.get(x)!);
    const key = `${node.op} ${Object.is(node.value, -0) ? "-0" : node.value} ${operands.map((x) => numbers.get(x))}`;
    if (!byKey.has(key)) byKey.set(key, simplify(valueOf(node, operands, kinds)));
    const value = byKey.get(key)!;
    if (!numbers.has(value)) numbers.set(value, numbers.size);
    byExpr.set(node, value);
  }
  return [[...byKey.values()], outputs.map((x) => byExpr.get(x)!)];
}

function scalarEvaluator(known: readonly Value[], wanted: readonly Value[]): Lowered["scalars"] {
  const plan = known.map(({ op, datum, operands }) => {
    const [a = 0, b = 0, c = 0] = operands.map((x) => known.indexOf(x));
    return { op, datum, a, b, c, evaluate: op === "input" || op === "constant" ? undefined : DEFINITIONS[op].evaluate };
  });
  const positions = wanted.map((x) => known.indexOf(x)), values = new Float64Array(known.length);
  return (args) => {
    for (let i = 0; i < plan.length; i++) {
      const { op, datum, a, b, c, evaluate } = plan[i];
      values[i] = evaluate ? evaluate(values[a], values[b], values[c]) : op === "input" ? args[datum] as number : datum;
    }
    return positions.map((position) => values[position]);
  };
}

/** `dtypes` overrides the types of the outputs. */
export function lower(outputs: readonly Expr[], kinds: readonly ArgumentKind[], dtypes?: readonly DType[]): Lowered {
  const [values, results] = distinctValues(outputs, kinds);
  const computed = values.filter((x) => !x.scalar && x.op !== "input");
  // An output is written by a step of its own.
  const written = results.map((x, i) => {
    if (!x.scalar && x.op !== "input" && results.indexOf(x) === i) return x;
    return computed[computed.push({ ...x, op: "copy", operands: [x], scalar: false }) - 1];
  });
  const inputs = values.filter((x) => !x.scalar && x.op === "input");
  const scalars = [...new Set(computed.flatMap((x) => x.operands))].filter((x) => x.scalar);
  const numbered = [...inputs, ...scalars, ...computed], numbers = new Map(numbered.map((x, i) => [x, i]));

  const float = kinds.includes("float64") || dtypes?.includes("float64") ? "float64" : "float32";
  const dtypeOf = (rank: number) => rank === WEAK_FLOAT ? float : DTYPES[rank];
  const widest = Math.max(...numbered.map((x) => x.rank));
  const steps = computed.map(({ op, operands }): Step => ({
    op: op as Op,
    operands: operands.map((x) => numbers.get(x)!),
  }));
  return {
    program: {
      dtype: widest >= WEAK_FLOAT ? float : DTYPES[widest],
      inputs: inputs.map((x) => DTYPES[x.rank]),
      scalarCount: scalars.length,
      steps,
      outputs: written.map((x, i) => ({ value: numbers.get(x)!, dtype: dtypes?.[i] ?? dtypeOf(x.rank) })),
    },
    inputs: inputs.map((x) => x.datum),
    scalars: scalarEvaluator(values.filter((x) => x.scalar), scalars),
  };
}
