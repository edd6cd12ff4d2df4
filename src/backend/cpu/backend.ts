import { InputError } from "../../errors.ts";
import type { Backend } from "../contract.ts";
import { ARRAY_OF, DTYPES, rankOf } from "../dtype.ts";
import { conversion } from "../program.ts";
import * as jobs from "./jobs.generated.ts";
import { firstNonFinite } from "./launchers/finite.ts";
import { argsort, gather, scatter, sumRows, valuesOf } from "./launchers/indexing.ts";
import { map } from "./launchers/map.ts";
import { affineGradient, matmul } from "./launchers/matmul.ts";
import { copy } from "./launchers/operands.ts";
import { cumsum, reduce, softmax } from "./launchers/rows.ts";
import { latest } from "./operation.ts";
import { launch } from "./pool.ts";
import { Distribution } from "./protocol.ts";
import { queue } from "./queue.ts";
import { selectRows } from "./selection.ts";
import { HeapStorage } from "./storage.ts";

/** Larger uploads are taken for data sets, and wait outside the heap. */
const DATA_SET_BYTES = 4 << 20;
/** An array that is ours to keep waits there from a smaller size, as that costs no second copy. */
const KEPT_ARRAY_BYTES = 256 << 10;
/** The generator writes eight numbers at a time. */
const RANDOM_GROUP = 8;

const CONSTANTS = DTYPES.map((dtype) => ({
  ...conversion("float64", dtype),
  inputs: [],
  scalars: ["float64" as const],
}));

/** Makes each call of `run` one of the backend's operations. */
export function operation<Arguments extends unknown[], Result>(run: (...args: Arguments) => Result) {
  return (...args: Arguments): Result => {
    latest.beginNext();
    return run(...args);
  };
}

/** The WASM-SIMD engine. */
export const cpuBackend: Backend = {
  info: { kind: "cpu", name: "WebAssembly SIMD", software: false },

  fused: {
    affineGradient: operation(affineGradient),
    softmax: { forward: operation((x, logarithmic) => softmax(x, null, logarithmic)), backward: operation(softmax) },
  },

  allocate: operation((dtype, size) => new HeapStorage(cpuBackend, dtype, size)),
  upload: operation((dtype, values, borrowed) => {
    if (values.byteLength > (borrowed ? DATA_SET_BYTES : KEPT_ARRAY_BYTES)) {
      // Not `values.slice()`, which on a Node Buffer does not copy.
      return new HeapStorage(cpuBackend, dtype, values.length, borrowed ? new ARRAY_OF[dtype](values) : values);
    }
    const storage = new HeapStorage(cpuBackend, dtype, values.length);
    storage.values.set(values);
    return storage;
  }),
  scalar: operation((dtype, value) => {
    // Writing to the heap from here would have to wait for every job.
    if (queue.hasJobs) return map(cpuBackend, CONSTANTS[rankOf(dtype)], [], [value], [])[0];
    const storage = new HeapStorage(cpuBackend, dtype, 1);
    storage.values[0] = value;
    return storage;
  }),
  readNow: operation((x, into) => into ? (into.set(valuesOf(x)), into) : new ARRAY_OF[x.storage.dtype](valuesOf(x))),
  read: (x) => Promise.resolve(cpuBackend.readNow(x)),

  require(condition, message) {
    if (!cpuBackend.readNow(condition)[0]) throw new InputError(message);
  },

  firstNonFinite: operation((views) => firstNonFinite(cpuBackend, views)),

  map: operation((program, inputs, scalars, shape, targets) =>
    map(cpuBackend, program, inputs, scalars, shape, targets)
  ),
  matmul: operation(matmul),
  reduce: operation(reduce),
  cumsum: operation(cumsum),
  argsort: operation(argsort),
  copy: operation(copy),
  gather: operation(gather),
  selectRows: operation(selectRows),
  scatter: operation(scatter),
  sumRows: operation(sumRows),
  random: operation(({ distribution, key, counter }, size) => {
    const result = new HeapStorage(cpuBackend, distribution === "bits" ? "int32" : "float32", size);
    const [keyLow, keyHigh] = key;
    const job = jobs.random({
      distribution: Distribution[distribution],
      keyLow,
      keyHigh,
      draw: counter,
      to: result.address,
    });
    launch(job, size, size * 2, RANDOM_GROUP);
    return result;
  }),
};
