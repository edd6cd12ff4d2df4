// Launches an elementwise program on the block interpreter.
import { fail } from "../../errors.ts";
import type { Backend, Storage } from "../contract.ts";
import { rankOf, widthOf } from "../dtype.ts";
import type { Program } from "../program.ts";
import { coalesce, type Shape, sizeOf, type View } from "../view.ts";
import { assemble } from "./assembler.ts";
import { engine } from "./engine.ts";
import { HeapStorage } from "./heap.ts";
import { addressOf } from "./operands.ts";
import { launch, unitsPerTile } from "./pool.ts";
import { BLOCK, Kernel } from "./protocol.ts";

const HEADER_WORDS = 8;

const double = new Float64Array(1), doubleWords = new Int32Array(double.buffer);

export function map(
  backend: Backend,
  program: Program,
  inputs: readonly View[],
  scalars: readonly number[],
  shape: Shape,
  targets?: readonly (Storage | null)[],
): Storage[] {
  const assembly = assemble(program), { code, lanes } = assembly;
  const size = sizeOf(shape), { words } = engine();
  const results = program.outputs.map(({ dtype }, i) => targets?.[i] ?? new HeapStorage(backend, dtype, size));
  if (size === 0) return results;
  if (targets) { for (const result of results) (result as HeapStorage).touch(); }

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
  words[4] = assembly.instructionCount;
  words[5] = scalars.length;
  words[6] = results.length;
  words[7] = inputs.length;
  launch(Kernel.map, Math.ceil(size / tileSize), cost);
  return results;
}
