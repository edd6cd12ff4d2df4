// Turns an elementwise program into instructions and registers for the block interpreter.
import { fail } from "../../../errors.ts";
import { type Lane, lanesOf, type Op, type Program } from "../../program.ts";
import { MAX_REGISTERS, Opcode, Type } from "../protocol.ts";
import { fold, type Instruction } from "./folding.ts";

/** With their scalars and operands, this many instructions fit the space for arguments. */
const MAX_STEPS = 2000;

/** Nanoseconds for each float32 element, where it is far from that of an addition. */
const OP_COST: Partial<Record<Op, number>> = {
  ...{ div: 0.2, sqrt: 0.35, exp: 0.8, expm1: 0.8, tanh: 1, sigmoid: 1 },
  ...{ log: 1.3, log1p: 1.6, erf: 0.7, sin: 1.5, cos: 1.5, mod: 10, pow: 4 },
};
const ADD_COST = 0.1;
const SCALAR_SLOWDOWN = 25;

export interface Assembly {
  readonly scalarLanes: readonly Type[];
  readonly registerCount: number;
  readonly instructions: readonly Instruction[];
  readonly code: readonly number[];
  readonly outputRegisters: readonly number[];
  readonly outputLanes: readonly Type[];
  /** For each value, the last value that reads it. */
  readonly lastReader: readonly number[];
  readonly cost: number;
  /** The cost of what has been interpreted so far. */
  spent: number;
  /** Once it is hot, the address of its compiled module, or 0 if it can have none. */
  compiled?: number;
}

const CONVERSIONS: Record<Lane, Opcode> = {
  int32: Opcode.fromInt32,
  float32: Opcode.fromFloat32,
  float64: Opcode.fromFloat64,
};

function translate(program: Program): Assembly {
  const { statements, outputs } = program;
  const given = program.inputs.length + program.scalars.length;
  const lanes = lanesOf(program);
  const plain = statements.map(({ op, lane, operands }, i): Instruction => {
    const from = lanes[operands[0]];
    return { opcode: from === lane ? Opcode[op] : CONVERSIONS[from], lane: Type[lane], operands, value: given + i };
  });
  const instructions = fold(program, plain);
  const lastReader: number[] = Array(given + statements.length).fill(-1);
  for (const { operands, value } of instructions) for (const operand of operands) lastReader[operand] = value;

  // A temporary's register is reused once it has been read for the last time, which keeps the block in L1.
  const registerOf = Array.from({ length: given }, (_, value) => value);
  const isOutput = (value: number) => outputs.some((output) => output.value === value);
  const spare: number[] = [];
  const code: number[] = [];
  let registerCount = given;
  for (const { opcode, lane, operands, value } of instructions) {
    const spent = [...new Set(operands)].filter((x) => x >= given && lastReader[x] === value && !isOutput(x));
    // A conversion to a wider type would overwrite what it has yet to read.
    const converts = Type[lanes[operands[0]]] !== lane;
    if (!converts) spare.push(...spent.map((x) => registerOf[x]));
    registerOf[value] = (isOutput(value) ? undefined : spare.pop()) ?? registerCount++;
    if (converts) spare.push(...spent.map((x) => registerOf[x]));
    const [a, b = a, c = a, d = a, e = a] = operands.map((operand) => registerOf[operand]);
    code.push(opcode | lane << 16, registerOf[value], a, b, c, d, e);
  }
  if (statements.length > MAX_STEPS || registerCount > MAX_REGISTERS) {
    fail(
      "fuse",
      `a formula may have ${MAX_STEPS} steps and ${MAX_REGISTERS} values in use at once; split this one`,
    );
  }
  const traffic = ADD_COST * (program.inputs.length + outputs.length);
  const costs = statements.map(({ op, lane }) =>
    (OP_COST[op] ?? ADD_COST) * (lane === "float64" ? SCALAR_SLOWDOWN : 1)
  );
  return {
    registerCount,
    code,
    lastReader,
    instructions,
    scalarLanes: program.scalars.map((lane) => Type[lane]),
    outputRegisters: outputs.map(({ value }) => registerOf[value]),
    outputLanes: outputs.map(({ value }) => Type[lanes[value]]),
    cost: costs.reduce((total, cost) => total + cost, traffic),
    spent: 0,
  };
}

const assemblies = new WeakMap<Program, Assembly>();

export function assemble(program: Program): Assembly {
  let assembly = assemblies.get(program);
  if (!assembly) assemblies.set(program, assembly = translate(program));
  return assembly;
}
