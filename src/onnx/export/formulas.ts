// Formulas, as ONNX's elementwise operators.

import { type DType, isFloat } from "../../backend/dtype.ts";
import type { Op, Program } from "../../backend/program.ts";
import {
  type Elementwise,
  gelu,
  geluErf,
  hardSigmoid,
  hardSwish,
  hardTanh,
  relu6,
  softplus,
} from "../../nn/activations.ts";
import { input } from "../../tensor/elementwise/expression.ts";
import { lower } from "../../tensor/elementwise/lowering.ts";
import type { Builder, Site, Value } from "./builder.ts";
import { areEqual, type Size } from "./sizes.ts";

/** Writes a statement in its lane. Its operands are of that type, but for conditions, which are booleans. */
type Writer = (lane: Lane, a: string, b: string, c: string) => string;

interface Lane {
  readonly isFloat: boolean;
  /** A number stands for a constant of the lane's type. */
  op(operator: string, ...inputs: (string | number)[]): string;
}

const rounding = (operator: string): Writer => ({ op, isFloat }, x) => isFloat ? op(operator, x) : x;

// deno-fmt-ignore
const STATEMENTS: Record<Op, string | Writer> = {
  neg: "Neg", abs: "Abs", sign: "Sign", sqrt: "Sqrt", exp: "Exp", log: "Log", sin: "Sin", cos: "Cos", tanh: "Tanh",
  sigmoid: "Sigmoid", erf: "Erf", add: "Add", sub: "Sub", mul: "Mul", div: "Div", pow: "Pow", maximum: "Max",
  minimum: "Min", eq: "Equal", lt: "Less", le: "LessOrEqual", and: "And", or: "Or", where: "Where",
  floor: rounding("Floor"), ceil: rounding("Ceil"), round: rounding("Round"),
  copy: (_, x) => x,
  lowByte: ({ op }, x) => op("Mod", x, 256),
  ne: ({ op }, a, b) => op("Not", op("Equal", a, b)),
  relu: ({ op, isFloat }, x) => isFloat ? op("Relu", x) : op("Max", x, 0),
  mulNonZero: ({ op }, a, b) => op("Where", op("Equal", a, 0), 0, op("Mul", a, b)),
  mod({ op, isFloat }, a, b) {
    if (!isFloat) return op("Mod", a, b);
    // ONNX's remainder of floats has the sign of a.
    const rest = op("FloatMod", a, b);
    return op("Where", op("Less", op("Mul", op("Sign", rest), b), 0), op("Add", rest, b), rest);
  },
  // ONNX has neither, and these keep their precision near 0.
  expm1: ({ op }, x) => op("Mul", op("Tanh", op("Mul", x, 0.5)), op("Add", op("Exp", x), 1)),
  log1p({ op }, x) {
    const sum = op("Add", x, 1);
    const lost = op("Div", op("Sub", x, op("Sub", sum, 1)), sum);
    return op("Add", op("Log", sum), op("Where", op("IsNaN", lost), 0, lost));
  },
};

const CONDITIONS: readonly Op[] = ["eq", "ne", "lt", "le", "and", "or"];

const clipped = (g: Builder, x: Value, ...bounds: number[]) =>
  g.op("Clip", [x, ...bounds.map((bound) => g.scalar(bound, x.dtype))]);

/** The activations that runtimes are faster on, and fuse, if they come as one operator. */
const ACTIVATIONS: readonly [Elementwise, (g: Builder, x: Value) => string][] = [
  [gelu, (g, x) => g.op("Gelu", [x], { approximate: "tanh" })],
  [geluErf, (g, x) => g.op("Gelu", [x])],
  [relu6, (g, x) => clipped(g, x, 0, 6)],
  [hardTanh, (g, x) => clipped(g, x, -1, 1)],
  [hardSigmoid, (g, x) => g.op("HardSigmoid", [x], { alpha: 1 / 6 })],
  [hardSwish, (g, x) => g.op("HardSwish", [x])],
  [softplus, (g, x) => g.op("Softplus", [x])],
];

function activationOf(program: Program, scalars: readonly Size[]): typeof ACTIVATIONS[number][1] | undefined {
  if (program.inputs.length > 1 || program.statements.length < 3) return undefined;
  const text = JSON.stringify([program, scalars]);
  return ACTIVATIONS.find(([activation]) => {
    const lowered = lower([activation(input(0))], ["float32"]);
    return JSON.stringify([lowered.program, lowered.scalars([])]) === text;
  })?.[1];
}

function laneOf(g: Builder, dtype: DType): Lane {
  const op: Lane["op"] = (operator, ...given) => {
    const inputs = given.map((x) => typeof x === "number" ? g.scalar(x, dtype) : x);
    return operator === "FloatMod" ? g.op("Mod", inputs, { fmod: 1 }) : g.op(operator, inputs);
  };
  return { op, isFloat: isFloat(dtype) };
}

function statementsOf(g: Builder, program: Program, inputs: readonly Value[], scalars: readonly Size[]): string[] {
  const values: Pick<Value, "name" | "dtype">[] = [
    ...inputs,
    ...program.scalars.map((dtype, i) => ({ name: g.scalar(scalars[i], dtype), dtype })),
  ];
  for (const { op, lane: type, operands } of program.statements) {
    const isCondition = (i: number) => op === "and" || op === "or" || (op === "where" && i === 0);
    const dtype = op === "copy" && values[operands[0]].dtype === "bool" ? "bool" : type;
    const names = operands.map((operand, i) => g.cast(values[operand], isCondition(i) ? "bool" : dtype));
    const [writer, lane] = [STATEMENTS[op], laneOf(g, dtype)];
    const name = typeof writer === "string" ? lane.op(writer, ...names) : writer(lane, names[0], names[1], names[2]);
    values.push({ name, dtype: CONDITIONS.includes(op) ? "bool" : dtype });
  }
  return program.outputs.map(({ value, dtype }) => {
    const name = g.cast(values[value], dtype);
    return dtype === "uint8" ? g.op("Mod", [name, g.scalar(256)]) : name;
  });
}

/** The `inputs` that output `value` of `program` is computed from. */
function inputsBehind({ scalars, statements }: Program, inputs: readonly Value[], value: number): Value[] {
  const behind = new Set([value]);
  for (const next of behind) statements[next - inputs.length - scalars.length]?.operands.forEach((i) => behind.add(i));
  return inputs.filter((_, i) => behind.has(i));
}

export function writeFormula(
  { g, y }: Site,
  program: Program,
  inputs: readonly Value[],
  scalars: readonly Size[],
): string[] {
  const activation = activationOf(program, scalars);
  const names = activation ? [activation(g, inputs[0])] : statementsOf(g, program, inputs, scalars);
  // Every result has the shape of all the arguments together, even of those that it does not read.
  return names.map((name, i) => {
    const read = inputsBehind(program, inputs, program.outputs[i].value);
    const isWhole = y.shape.every((size, axis) =>
      read.some(({ shape }) => areEqual(size, shape.at(axis - y.shape.length)))
    );
    return isWhole ? name : g.op("Expand", [name, g.list(y.shape)]);
  });
}
