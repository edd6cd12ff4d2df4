// Some implementations open a device and then return garbage without an error.
import type { Storage } from "../contract.ts";
import { conversion, type Program } from "../program.ts";
import { View } from "../view.ts";
import type { GpuBackend } from "./backend.ts";

/** relu(x), x ≠ x and x + x. */
const PROBES: Program = {
  inputs: ["float32"],
  scalars: [],
  statements: [
    { op: "relu", lane: "float32", operands: [0] },
    { op: "ne", lane: "float32", operands: [0, 0] },
    { op: "add", lane: "float32", operands: [0, 0] },
  ],
  outputs: [1, 2, 3].map((value) => ({ value, dtype: "float32" })),
};

/** Throws unless a product is right, and NaN and infinity are kept and found: Metal compiles with fast maths. */
export async function selfTest(backend: GpuBackend): Promise<void> {
  const held: Storage[] = [];
  const hold = (storage: Storage, shape: number[]) => {
    storage.owners++;
    held.push(storage);
    return new View(storage, shape);
  };
  const integers = hold(backend.upload("int32", Int32Array.of(1, 2, 3, 4), false), [2, 2]);
  const matrix = hold(backend.map(conversion("int32", "float32"), [integers], [], [2, 2])[0], [2, 2]);
  const square = hold(backend.matmul(matrix, matrix, []), [4]);
  const extremes = hold(backend.upload("float32", Float32Array.of(NaN, Infinity, -Infinity, 1), false), [4]);
  const [rectified, unequal, doubled] = backend.map(PROBES, [extremes], [], [4]).map((storage) => hold(storage, [4]));
  const position = hold(backend.firstNonFinite([square, doubled]), [1]);
  const checks: [what: string, result: View, wanted: string][] = [
    ["[[1, 2], [3, 4]] squared", square, "7,10,15,22"],
    ["relu of [NaN, ∞, -∞, 1]", rectified, "NaN,Infinity,0,1"],
    ["x ≠ x for [NaN, ∞, -∞, 1]", unequal, "1,0,0,0"],
    ["[NaN, ∞, -∞, 1] doubled", doubled, "NaN,Infinity,-Infinity,2"],
    ["the search for NaN in array 1 of 2", position, "1"],
  ];
  const results = await Promise.all(checks.map(([, result]) => backend.read(result)));
  for (const storage of held) storage.free();
  checks.forEach(([what, , wanted], i) => {
    if (String(results[i]) !== wanted) throw new Error(`it computes wrong values: ${what} gave ${results[i]}`);
  });
}
