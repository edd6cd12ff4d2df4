// Folds into single float32 instructions the runs that are most of an optimiser's work, and the gradient of relu.
import type { Program } from "../../program.ts";
import { Opcode, Type } from "../protocol.ts";

export interface Instruction {
  readonly opcode: Opcode;
  readonly lane: Type;
  readonly operands: readonly number[];
  readonly value: number;
}

/** `instructions` are the program's statements, one for one. The results are the same to the bit, but for denormals. */
export function fold(program: Program, instructions: Instruction[]): Instruction[] {
  const first = instructions[0].value;
  const isScalar = (value: number) => value >= program.inputs.length && value < first;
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
    const [root, offset] = operandsOf(value, Opcode.add);
    const [square] = operandsOf(root, Opcode.sqrt);
    return square === undefined ? undefined : [square, offset];
  };
  const folded = ({ opcode, operands: [a, b, c] }: Instruction): [Opcode, ...number[]] | undefined => {
    if (opcode === Opcode.where) {
      const [x, limit] = operandsOf(a, Opcode.le);
      return isScalar(limit) && isScalar(b) ? [Opcode.whereAtMost, x, c, limit, b] : undefined;
    }
    if (opcode === Opcode.div) return rootOf(b) && [Opcode.divRoot, a, ...rootOf(b)!];
    const left = scalingOf(a);
    const right = scalingOf(b);
    if (opcode === Opcode.sub && right) {
      const [top, bottom] = operandsOf(right[0], Opcode.div);
      const root = rootOf(bottom);
      return root ? [Opcode.subScaledDivRoot, top, ...root, right[1], a] : [Opcode.subScaled, a, ...right];
    }
    if (opcode !== Opcode.add) return undefined;
    // Only a moving average needs its denormals flushed, and that starts from an input.
    const averages = left && right && left[0] < program.inputs.length;
    if (!averages) return left ? [Opcode.addScaled, b, ...left] : right && [Opcode.addScaled, a, ...right];
    const [x, y] = operandsOf(right[0], Opcode.mul);
    const squares = x !== undefined && x === y;
    return [squares ? Opcode.blendSquare : Opcode.blend, left[0], squares ? x : right[0], left[1], right[1]];
  };
  const needed = new Set(program.outputs.map(({ value }) => value));
  return instructions.toReversed().flatMap((instruction) => {
    if (!needed.has(instruction.value)) return [];
    const shorter = instruction.lane === Type.float32 ? folded(instruction) : undefined;
    const [opcode, ...operands] = shorter ?? [instruction.opcode, ...instruction.operands];
    for (const operand of operands) needed.add(operand);
    return { ...instruction, opcode, operands };
  }).reverse();
}
