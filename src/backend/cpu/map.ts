// Launches an elementwise program on the block interpreter.
import { fail } from "../../errors.ts";
import type { Backend, Storage } from "../contract.ts";
import { rankOf, widthOf } from "../dtype.ts";
import type { Program } from "../program.ts";
import { coalesce, type Shape, sizeOf, type View } from "../view.ts";
import { assemble } from "./assembler.ts";
import { HeapStorage } from "./heap.ts";
import { addressOf } from "./operands.ts";
import { launch } from "./pool.ts";
import { BLOCK, Kernel } from "./protocol.ts";
import { MAX_ARGUMENTS } from "./queue.ts";

const double = new Float64Array(1), doubleWords = new Int32Array(double.buffer);

export function map(
  backend: Backend,
  program: Program,
  inputs: readonly View[],
  scalars: readonly number[],
  shape: Shape,
  targets?: readonly (Storage | null)[],
): Storage[] {
  const assembly = assemble(program),
    { code, scalarLanes, outputLanes } = assembly,
    { outputs } = program,
    size = sizeOf(shape);
  const results = outputs.map(({ dtype }, i) => targets?.[i] as HeapStorage ?? new HeapStorage(backend, dtype, size));
  if (size === 0) return results;
  if (targets) { for (const result of results) result.touch(); }

  const { registerCount, instructionCount } = assembly;
  const values = [registerCount, instructionCount, scalars.length, results.length, inputs.length];
  for (let i = 0; i < code.length; i++) values.push(code[i]);
  for (let i = 0; i < scalars.length; i++) {
    double[0] = scalars[i];
    values.push(doubleWords[0], doubleWords[1], scalarLanes[i]);
  }
  outputs.forEach(({ value, dtype }, i) => {
    const clobbers = targets && inputs.some((x, j) => x.storage === targets[i] && assembly.lastReader[j] > value);
    const direct = rankOf(dtype) === outputLanes[i] && !clobbers;
    values.push(results[i].address, rankOf(dtype), outputLanes[i], assembly.outputRegisters[i], Number(direct));
  });
  for (const input of inputs) {
    const { dtype } = input.storage, width = widthOf(dtype);
    const axes = input.size === 1
      ? [size, 0]
      : input.dense && input.size === size
      ? [size, 1]
      : coalesce(shape, [input]);
    values.push(addressOf(input), rankOf(dtype), axes.length / 2);
    for (let i = 0; i < axes.length; i += 2) values.push(axes[i], axes[i + 1] * width);
  }
  if (values.length > MAX_ARGUMENTS) {
    fail("fuse", `${inputs.length} strided inputs are too many for one formula; split it`);
  }
  launch(Kernel.map, values, size, size * assembly.cost, BLOCK);
  return results;
}
