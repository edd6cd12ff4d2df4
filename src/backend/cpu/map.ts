// Assembles an elementwise program for the block interpreter, and launches it.
import { fail } from "../../errors.ts";
import type { Backend, Storage } from "../contract.ts";
import { rankOf, widthOf } from "../dtype.ts";
import type { Op, Program } from "../program.ts";
import { coalesce, type Shape, sizeOf, type View } from "../view.ts";
import { engine } from "./engine.ts";
import { HeapStorage } from "./heap.ts";
import { addressOf } from "./operands.ts";
import { launch, unitsPerTile } from "./pool.ts";
import { BLOCK, Kernel, MAX_REGISTERS, Opcode, Type } from "./protocol.ts";

/** With their scalars and operands, this many instructions fit the space for arguments. */
const MAX_STEPS = 2000;
const HEADER_WORDS = 8;

/** Nanoseconds for each float32 element, where it is far from that of an addition. */
const OP_COST: Partial<Record<Op, number>> = {
  ...{ div: 0.25, sqrt: 0.35, exp: 0.6, expm1: 0.7, tanh: 0.8, sigmoid: 0.7 },
  ...{ log: 1, log1p: 1.3, erf: 1.3, sin: 10, cos: 10, pow: 20 },
};
const ADD_COST = 0.08;
const SCALAR_SLOWDOWN = 25;

interface Assembly {
  readonly lanes: Type;
  readonly registerCount: number;
  readonly code: readonly number[];
  readonly outputRegisters: readonly number[];
  /** For each value, the last value that reads it. */
  readonly lastReader: readonly number[];
  readonly cost: number;
}

const assemblies = new WeakMap<Program, Assembly>();

function assemble(program: Program): Assembly {
  const { steps, outputs, dtype } = program, given = program.inputs.length + program.scalarCount;
  const lastReader: number[] = Array(given + steps.length).fill(-1);
  steps.forEach((step, i) => step.operands.forEach((operand) => lastReader[operand] = given + i));

  // A temporary's register is reused once it has been read for the last time, which keeps the block in L1.
  const registerOf = Array.from({ length: given }, (_, value) => value);
  const isOutput = (value: number) => outputs.some((output) => output.value === value);
  const spare: number[] = [], code: number[] = [];
  let registerCount = given, cost = ADD_COST * (program.inputs.length + outputs.length);
  steps.forEach(({ op, operands }, i) => {
    const value = given + i;
    for (const operand of new Set(operands)) {
      if (operand >= given && lastReader[operand] === value && !isOutput(operand)) spare.push(registerOf[operand]);
    }
    registerOf[value] = (isOutput(value) ? undefined : spare.pop()) ?? registerCount++;
    const [a, b = a, c = a] = operands.map((operand) => registerOf[operand]);
    const wraps = op === "mul" && (dtype === "int32" || dtype === "uint8");
    code.push(wraps ? Opcode.mulInteger : Opcode[op], registerOf[value], a, b, c);
    cost += OP_COST[op] ?? ADD_COST;
  });
  if (steps.length > MAX_STEPS || registerCount > MAX_REGISTERS) {
    fail("fuse", `a formula may have ${MAX_STEPS} steps and ${MAX_REGISTERS} values in use at once; split this one`);
  }
  const lanes = dtype === "float32" || dtype === "bool" ? Type.float32 : Type.float64;
  if (lanes === Type.float64) cost *= SCALAR_SLOWDOWN;
  const outputRegisters = outputs.map((output) => registerOf[output.value]);
  const assembly = { lanes, registerCount, code, outputRegisters, lastReader, cost };
  assemblies.set(program, assembly);
  return assembly;
}

const double = new Float64Array(1), doubleWords = new Int32Array(double.buffer);

export function map(
  backend: Backend,
  program: Program,
  inputs: readonly View[],
  scalars: readonly number[],
  shape: Shape,
  targets?: readonly (Storage | null)[],
): Storage[] {
  const assembly = assemblies.get(program) ?? assemble(program), { code, lanes } = assembly;
  const size = sizeOf(shape), { words } = engine();
  const results = program.outputs.map(({ dtype }, i) => targets?.[i] ?? new HeapStorage(backend, dtype, size));
  if (size === 0) return results;

  let at = HEADER_WORDS;
  for (const word of code) words[at++] = word;
  for (const scalar of scalars) {
    double[0] = scalar;
    words[at++] = doubleWords[0];
    words[at++] = doubleWords[1];
  }
  program.outputs.forEach(({ value, dtype }, i) => {
    const clobbers = targets && inputs.some((x, j) => x.storage === targets[i] && assembly.lastReader[j] > value);
    words[at++] = (results[i] as HeapStorage).address;
    words[at++] = rankOf(dtype);
    words[at++] = assembly.outputRegisters[i];
    words[at++] = Number(rankOf(dtype) === lanes && !clobbers);
  });
  for (const input of inputs) {
    const { dtype } = input.storage, width = widthOf(dtype);
    const axes = input.size === 1
      ? [size, 0]
      : input.dense && input.size === size
      ? [size, 1]
      : coalesce(shape, [input]);
    words[at++] = addressOf(input);
    words[at++] = rankOf(dtype);
    words[at++] = axes.length / 2;
    for (let i = 0; i < axes.length; i += 2) {
      words[at++] = axes[i];
      words[at++] = axes[i + 1] * width;
    }
  }
  if (at > words.length) fail("fuse", `${inputs.length} strided inputs are too many for one formula; split it`);

  const cost = size * assembly.cost, tileSize = unitsPerTile(size, cost, BLOCK);
  words[0] = size;
  words[1] = tileSize;
  words[2] = lanes;
  words[3] = assembly.registerCount;
  words[4] = program.steps.length;
  words[5] = scalars.length;
  words[6] = results.length;
  words[7] = inputs.length;
  launch(Kernel.map, Math.ceil(size / tileSize), cost);
  return results;
}
