// Launches an elementwise program on the block interpreter, or on its own code once it is hot.
import { fail } from "../../../errors.ts";
import type { Backend, Storage } from "../../contract.ts";
import { rankOf, widthOf } from "../../dtype.ts";
import type { Program } from "../../program.ts";
import { coalesce, type Shape, sizeOf, type View } from "../../view.ts";
import * as jobs from "../jobs.generated.ts";
import { launch } from "../pool.ts";
import { BLOCK, MAX_REGISTERS } from "../protocol.ts";
import { MAX_ARGUMENTS } from "../queue.ts";
import { HeapStorage } from "../storage.ts";
import { assemble, type Assembly } from "./assembler.ts";
import { compiledIfHot } from "./compiler.ts";
import { addressOf } from "./operands.ts";

/** Compiled code has no temporaries to keep in L1, so a large tensor can be cut into blocks this many times as long. */
const LONGER = 8;
const LARGE_SIZE = 256 * BLOCK;

const double = new Float64Array(1);
const doubleWords = new Int32Array(double.buffer);

/** Whether `target` is also an input, which is still needed once the step `value` has run. */
function isReadAfter(target: Storage, value: number, inputs: readonly View[], { lastReader }: Assembly): boolean {
  for (let i = 0; i < inputs.length; i++) if (inputs[i].storage === target && lastReader[i] > value) return true;
  return false;
}

export function map(
  backend: Backend,
  program: Program,
  inputs: readonly View[],
  scalars: readonly number[],
  shape: Shape,
  targets?: readonly (Storage | null)[],
): Storage[] {
  const assembly = assemble(program);
  const { code, scalarLanes, outputLanes } = assembly;
  const { outputs } = program;
  const size = sizeOf(shape);
  const results: HeapStorage[] = [];
  for (let i = 0; i < outputs.length; i++) {
    results.push(targets?.[i] as HeapStorage ?? new HeapStorage(backend, outputs[i].dtype, size));
  }
  if (size === 0) return results;
  if (targets) { for (const result of results) result.touch(); }

  const { registerCount } = assembly;
  const compiled = compiledIfHot(program, assembly, size);
  const isLong = compiled && size >= LARGE_SIZE && registerCount * LONGER <= MAX_REGISTERS;
  const job = jobs.map({
    compiled,
    block: isLong ? LONGER * BLOCK : BLOCK,
    registerCount,
    instructionCount: compiled ? 0 : assembly.instructions.length,
    scalarCount: scalars.length,
    outputCount: results.length,
    inputCount: inputs.length,
  });
  if (!compiled) { for (let i = 0; i < code.length; i++) job.push(code[i]); }
  for (let i = 0; i < scalars.length; i++) {
    double[0] = scalars[i];
    job.push(doubleWords[0], doubleWords[1], scalarLanes[i]);
  }
  for (let i = 0; i < outputs.length; i++) {
    const { value, dtype } = outputs[i];
    // Compiled code reads all of an element's inputs before it writes.
    const clobbers = !compiled && isReadAfter(results[i], value, inputs, assembly);
    const direct = rankOf(dtype) === outputLanes[i] && !clobbers;
    job.push(results[i].address, rankOf(dtype), outputLanes[i], assembly.outputRegisters[i], Number(direct));
  }
  for (const input of inputs) {
    const { dtype } = input.storage;
    const width = widthOf(dtype);
    if (input.size === 1 || (input.dense && input.size === size)) {
      job.push(addressOf(input), rankOf(dtype), 1, size, input.size === 1 ? 0 : width);
      continue;
    }
    const axes = coalesce(shape, [input]);
    job.push(addressOf(input), rankOf(dtype), axes.length / 2);
    for (let i = 0; i < axes.length; i += 2) job.push(axes[i], axes[i + 1] * width);
  }
  if (job.length > MAX_ARGUMENTS) {
    fail("fuse", `${inputs.length} strided inputs are too many for one formula; split it`);
  }
  launch(job, size, size * assembly.cost, BLOCK);
  return results;
}
