// Turns expressions into a device program, for one combination of argument types. Each statement computes in the type
// that the same operation on tensors would, so a formula gives the same fused and unfused.
import { type DType, isFloat, promote } from "../../backend/dtype.ts";
import { type Lane, laneOf, type Op, type Program, type Statement } from "../../backend/program.ts";
import { type Composite, EXPANSIONS } from "./composites.ts";
import { DEFINITIONS } from "./definitions.ts";
import { dependencies, type Expr, input } from "./expression.ts";

/** A tensor's type, or a plain number that may or may not act as an integer. */
export type ArgumentKind = DType | "integer" | "number";

export interface Lowered {
  readonly program: Program;
  /** Which argument each of the program's inputs is. */
  readonly inputs: readonly number[];
  /** The program's scalars. Whatever depends on plain numbers alone is worked out here, in double precision. */
  scalars(args: readonly unknown[]): number[];
}

export function isInt32(value: number): boolean {
  return (value | 0) === value;
}

/** A distinct value of the computation. */
interface Value {
  readonly op: Op | Composite | "input" | "constant";
  readonly operands: readonly Value[];
  /** An input's position or a constant's value. */
  readonly datum: number;
  readonly dtype: DType;
  /** What a device holds it in. Null if it depends on plain numbers alone, and so is known on the host. */
  readonly lane: Lane | null;
}

function promoted(values: readonly Value[]): DType {
  return values.map(({ dtype }) => dtype).reduce(promote);
}

/** The type that `op` computes in. A plain number counts as int32 or float32, so it widens no float. */
function operandType(op: Op | Composite, operands: readonly Value[]): DType {
  const [condition, ...branches] = operands;
  if (op === "where") {
    return branches.some(({ lane }) => lane) ? promoted(branches) : promote(condition.dtype, "float32");
  }
  const dtype = promoted(operands);
  if (DEFINITIONS[op].result === "float") return promote(dtype, "float32");
  // Arithmetic on booleans counts them.
  const counts = op === "add" || op === "sub" || op === "neg" || op === "mod";
  return counts && dtype === "bool" ? "int32" : dtype;
}

const isComposite = (op: string): op is Composite => op in EXPANSIONS;

const CAN_OVERFLOW: readonly Op[] = ["neg", "add", "sub", "mul", "mulNonZero"];

/** The values of a computation, operands first. Those that compute the same thing are one. */
class Graph {
  readonly #byKey = new Map<string, Value>();
  readonly #numbers = new Map<Value, number>();

  /** `float` is the type of a fraction that meets no tensor. */
  constructor(readonly float: Lane) {}

  #intern(value: Value): Value {
    const { op, operands, datum, dtype, lane } = value;
    const key = [op, dtype, lane, Object.is(datum, -0) ? "-0" : datum, ...operands.map((x) => this.#numbers.get(x))];
    const known = this.#byKey.get(key.join());
    if (known) return known;
    this.#byKey.set(key.join(), value);
    this.#numbers.set(value, this.#numbers.size);
    return value;
  }

  constant(datum: number): Value {
    return this.#intern({
      op: "constant",
      operands: [],
      datum,
      dtype: isInt32(datum) ? "int32" : "float32",
      lane: null,
    });
  }

  input(position: number, kind: ArgumentKind): Value {
    const plain = kind === "integer" || kind === "number";
    const dtype = kind === "integer" ? "int32" : kind === "number" ? "float32" : kind;
    return this.#intern({ op: "input", operands: [], datum: position, dtype, lane: plain ? null : laneOf(dtype) });
  }

  /** `x` in the type that it would take beside `like`. */
  widen(x: Value, like: Value): Value {
    const dtype = promote(x.dtype, like.dtype);
    if (!x.lane || dtype === x.dtype) return x;
    return this.#intern({ op: "copy", operands: [x], datum: 0, dtype, lane: laneOf(dtype) });
  }

  apply(op: Op | Composite, operands: readonly Value[]): Value {
    const { result, evaluate } = DEFINITIONS[op];
    const plain = operands.every(({ lane }) => !lane);
    const type = operandType(op, operands);
    const dtype = result === "bool" ? "bool" : type;
    if (plain && evaluate) return this.#intern({ op, operands, datum: 0, dtype, lane: null });

    if (isComposite(op)) return this.#expand(op, operands, type);
    const lane = plain ? this.float : laneOf(type);
    const given = op === "where" ? operands.with(0, this.#condition(operands[0], lane)) : operands;
    const [simpler, ...rest] = simplified(op, given);
    const value = this.#intern({
      op: simpler,
      operands: rest.map((x) => this.#inLane(x, lane)),
      datum: 0,
      dtype,
      lane,
    });
    const wraps = dtype === "uint8" && CAN_OVERFLOW.includes(op);
    return wraps ? this.#intern({ ...value, op: "lowByte", operands: [value] }) : value;
  }

  #expand(op: Composite, operands: readonly Value[], dtype: DType): Value {
    const floats = operands.map((x) => this.widen(x, { ...x, dtype }));
    return valuesOf(this, [EXPANSIONS[op](input(0), input(1), dtype === "float64" ? 12 : 5)], (i) => floats[i])[0];
  }

  /** A conversion could turn a small condition into 0, so it is made a boolean first. */
  #condition(x: Value, lane: Lane): Value {
    return x.dtype === "bool" || x.lane === lane ? x : this.apply("ne", [x, this.constant(0)]);
  }

  #inLane(x: Value, lane: Lane): Value {
    return !x.lane || x.lane === lane ? x : this.#intern({ op: "copy", operands: [x], datum: 0, dtype: x.dtype, lane });
  }

  /** What `results` depend on, operands first. */
  behind(results: readonly Value[]): Value[] {
    const needed = new Set(results);
    for (const { operands } of needed) operands.forEach((x) => needed.add(x));
    return [...this.#byKey.values()].filter((x) => needed.has(x));
  }
}

/** Multiplying is many times faster than a general power. */
function simplified(op: Op, operands: readonly Value[]): [Op, ...Value[]] {
  const [base, exponent] = operands;
  const power = op === "pow" && exponent.op === "constant" ? exponent.datum : undefined;
  return power === 1 ? ["copy", base] : power === 2 ? ["mul", base, base] : [op, ...operands];
}

function valuesOf(graph: Graph, outputs: readonly Expr[], inputAt: (position: number) => Value): Value[] {
  const values = new Map<Expr, Value>();
  const valueOf = ({ op, value, operands }: Expr): Value => {
    const given = operands.map((x) => values.get(x)!);
    if (op === "constant") return graph.constant(value);
    if (op === "input") return inputAt(value);
    return op === "widen" ? graph.widen(given[0], given[1]) : graph.apply(op, given);
  };
  for (const node of dependencies(outputs)) values.set(node, valueOf(node));
  return outputs.map((x) => values.get(x)!);
}

function scalarEvaluator(known: readonly Value[], wanted: readonly Value[]): Lowered["scalars"] {
  const plan = known.map(({ op, datum, operands }) => {
    const [a = 0, b = 0, c = 0] = operands.map((x) => known.indexOf(x));
    return { op, datum, a, b, c, evaluate: op === "input" || op === "constant" ? undefined : DEFINITIONS[op].evaluate };
  });
  const positions = wanted.map((x) => known.indexOf(x));
  const values = new Float64Array(known.length);
  return (args) => {
    for (let i = 0; i < plan.length; i++) {
      const { op, datum, a, b, c, evaluate } = plan[i];
      values[i] = evaluate ? evaluate(values[a], values[b], values[c]) : op === "input" ? args[datum] as number : datum;
    }
    const scalars: number[] = [];
    for (let i = 0; i < positions.length; i++) scalars.push(values[positions[i]]);
    return scalars;
  };
}

/** `dtypes` overrides the types of the outputs. */
export function lower(outputs: readonly Expr[], kinds: readonly ArgumentKind[], dtypes?: readonly DType[]): Lowered {
  const graph = new Graph(kinds.includes("float64") ? "float64" : "float32");
  const results = valuesOf(graph, outputs, (i) => graph.input(i, kinds[i]));
  const values = graph.behind(results);
  const inputs = values.filter(({ op, lane }) => lane && op === "input");
  const computed = values.filter(({ op, lane }) => lane && op !== "input");

  // An output is written by a statement of its own.
  const written = results.map((x, i) => {
    if (computed.includes(x) && results.indexOf(x) === i) return x;
    const dtype = !x.lane && isFloat(x.dtype) ? graph.float : x.dtype;
    const copy: Value = { op: "copy", operands: [x], datum: 0, dtype, lane: x.lane ?? laneOf(dtype) };
    computed.push(copy);
    return copy;
  });

  // A plain number is passed once for each lane that it is used in.
  const scalars: { value: Value; lane: Lane }[] = [];
  const scalarAt = (value: Value, lane: Lane) => scalars.findIndex((x) => x.value === value && x.lane === lane);
  for (const { operands, lane } of computed) {
    for (const value of operands) if (!value.lane && scalarAt(value, lane!) < 0) scalars.push({ value, lane: lane! });
  }

  const numbers = new Map(inputs.map((x, i) => [x, i]));
  computed.forEach((x, i) => numbers.set(x, inputs.length + scalars.length + i));
  const statementOf = ({ op, lane, operands }: Value): Statement => ({
    op: op as Op,
    lane: lane!,
    operands: operands.map((x) => numbers.get(x) ?? inputs.length + scalarAt(x, lane!)),
  });
  return {
    program: {
      inputs: inputs.map(({ dtype }) => dtype),
      scalars: scalars.map(({ lane }) => lane),
      statements: computed.map(statementOf),
      outputs: written.map((x, i) => ({ value: numbers.get(x)!, dtype: dtypes?.[i] ?? x.dtype })),
    },
    inputs: inputs.map(({ datum }) => datum),
    scalars: scalarEvaluator(values.filter(({ lane }) => !lane), scalars.map(({ value }) => value)),
  };
}
