// Turns an elementwise program into instructions and registers for the block interpreter.
import { fail } from "../../errors.ts";
import type { Op, Program } from "../program.ts";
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

interface Instruction {
  opcode: Opcode;
  operands: readonly number[];
  readonly value: number;
}

/** Folds into single instructions the runs of them that are most of an optimiser's work, and the gradient of relu. */
function fold(program: Program, instructions: Instruction[]): Instruction[] {
  const first = instructions[0].value, isScalar = (value: number) => value >= program.inputs.length && value < first;
  const uses = [...instructions.flatMap(({ operands }) => operands), ...program.outputs.map(({ value }) => value)];
  /** The operands of the instruction behind `value`, if it is an `opcode` that nothing else needs. */
  const operandsOf = (value: number | undefined, opcode: Opcode): readonly number[] => {
    const source = instructions[value! - first];
    return source?.opcode === opcode && uses.indexOf(value!) === uses.lastIndexOf(value!) ? source.operands : [];
  };
  const scalingOf = (value: number): [vector: number, scalar: number] | undefined => {
    const [a, b] = operandsOf(value, Opcode.mul);
    return isScalar(b) ? [a, b] : isScalar(a) ? [b, a] : undefined;
  };
  const rootOf = (value: number): [square: number, offset: number] | undefined => {
    const [root, offset] = operandsOf(value, Opcode.add), [square] = operandsOf(root, Opcode.sqrt);
    return square === undefined ? undefined : [square, offset];
  };
  const folded = ({ opcode, operands: [a, b, c] }: Instruction): [Opcode, ...number[]] | undefined => {
    if (opcode === Opcode.where) {
      const [x, limit] = operandsOf(a, Opcode.le);
      return isScalar(limit) && isScalar(b) ? [Opcode.whereAtMost, x, c, limit, b] : undefined;
    }
    if (opcode === Opcode.div) return rootOf(b) && [Opcode.divRoot, a, ...rootOf(b)!];
    const left = scalingOf(a), right = scalingOf(b);
    if (opcode === Opcode.sub && right) {
      const [top, bottom] = operandsOf(right[0], Opcode.div), root = rootOf(bottom);
      return root ? [Opcode.subScaledDivRoot, top, ...root, right[1], a] : [Opcode.subScaled, a, ...right];
    }
    if (opcode !== Opcode.add) return undefined;
    if (!left || !right) return left ? [Opcode.addScaled, b, ...left] : right && [Opcode.addScaled, a, ...right];
    const [x, y] = operandsOf(right[0], Opcode.mul), squares = x !== undefined && x === y;
    return [squares ? Opcode.blendSquare : Opcode.blend, left[0], squares ? x : right[0], left[1], right[1]];
  };
  const needed = new Set(program.outputs.map(({ value }) => value));
  return instructions.toReversed().flatMap((instruction) => {
    if (!needed.has(instruction.value)) return [];
    const [opcode, ...operands] = folded(instruction) ?? [instruction.opcode, ...instruction.operands];
    for (const operand of operands) needed.add(operand);
    return { opcode, operands, value: instruction.value };
  }).reverse();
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
