// Turns an elementwise program into instructions and registers for the block interpreter.
import { fail } from "../../errors.ts";
import type { Op, Program } from "../program.ts";
import { fold, type Instruction } from "./folding.ts";
import { MAX_REGISTERS, Opcode, Type } from "./protocol.ts";

/** With their scalars and operands, this many instructions fit the space for arguments. */
const MAX_STEPS = 2000;

/** Nanoseconds for each float32 element, where it is far from that of an addition. */
const OP_COST: Partial<Record<Op, number>> = {
  ...{ div: 0.2, sqrt: 0.35, exp: 0.8, expm1: 0.8, tanh: 1, sigmoid: 1 },
  ...{ log: 1.3, log1p: 1.6, erf: 1.6, sin: 1.5, cos: 1.5, pow: 20 },
};
const ADD_COST = 0.1;
const SCALAR_SLOWDOWN = 25;

export interface Assembly {
  readonly lanes: Type;
  readonly registerCount: number;
  readonly instructionCount: number;
  readonly code: readonly number[];
  readonly outputRegisters: readonly number[];
  /** For each value, the last value that reads it. */
  readonly lastReader: readonly number[];
  readonly cost: number;
}

function translate(program: Program): Assembly {
  const { steps, outputs, dtype } = program, given = program.inputs.length + program.scalarCount;
  const lanes = dtype === "float32" || dtype === "bool" ? Type.float32 : Type.float64;
  const wraps = dtype === "int32" || dtype === "uint8";
  let instructions = steps.map(({ op, operands }, i): Instruction => (
    { opcode: op === "mul" && wraps ? Opcode.mulInteger : Opcode[op], operands, value: given + i }
  ));
  if (lanes === Type.float32) instructions = fold(program, instructions);
  const lastReader: number[] = Array(given + steps.length).fill(-1);
  for (const { operands, value } of instructions) for (const operand of operands) lastReader[operand] = value;

  // A temporary's register is reused once it has been read for the last time, which keeps the block in L1.
  const registerOf = Array.from({ length: given }, (_, value) => value);
  const isOutput = (value: number) => outputs.some((output) => output.value === value);
  const spare: number[] = [], code: number[] = [];
  let registerCount = given;
  for (const { opcode, operands, value } of instructions) {
    for (const operand of new Set(operands)) {
      if (operand >= given && lastReader[operand] === value && !isOutput(operand)) spare.push(registerOf[operand]);
    }
    registerOf[value] = (isOutput(value) ? undefined : spare.pop()) ?? registerCount++;
    const [a, b = a, c = a, d = a, e = a] = operands.map((operand) => registerOf[operand]);
    code.push(opcode, registerOf[value], a, b, c, d, e);
  }
  if (steps.length > MAX_STEPS || registerCount > MAX_REGISTERS) {
    fail("fuse", `a formula may have ${MAX_STEPS} steps and ${MAX_REGISTERS} values in use at once; split this one`);
  }
  const traffic = ADD_COST * (program.inputs.length + outputs.length);
  const cost = steps.reduce((total, { op }) => total + (OP_COST[op] ?? ADD_COST), traffic);
  return {
    ...{ lanes, registerCount, code, lastReader },
    instructionCount: instructions.length,
    outputRegisters: outputs.map(({ value }) => registerOf[value]),
    cost: lanes === Type.float64 ? cost * SCALAR_SLOWDOWN : cost,
  };
}

const assemblies = new WeakMap<Program, Assembly>();

export function assemble(program: Program): Assembly {
  let assembly = assemblies.get(program);
  if (!assembly) assemblies.set(program, assembly = translate(program));
  return assembly;
}
