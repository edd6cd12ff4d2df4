import { fail } from "../../errors.ts";
import { isA } from "../../realms.ts";
import type { Backend, DeviceInfo, Draw, Storage } from "../contract.ts";
import { ARRAY_OF, type DType, type TypedArray } from "../dtype.ts";
import type { View } from "../view.ts";
import { GpuDeferral } from "./deferral.ts";
import { Dispatcher } from "./dispatcher.ts";
import { compactProduct, expand } from "./launchers/compact.ts";
import { firstNonFinite } from "./launchers/finite.ts";
import { gather, scatter } from "./launchers/indexing.ts";
import { argsort, cumsum, reduce } from "./launchers/lines.ts";
import { map } from "./launchers/map.ts";
import { MAX_TAPS, pool, poolGradient } from "./launchers/pooling.ts";
import { convolution, matmul } from "./launchers/products.ts";
import { crossEntropy, MAX_ROW, softmax, standardise, standardiseGradient } from "./launchers/rows.ts";
import { mergeChecks, throwIfFailed } from "./pending_checks.ts";
import { Queue } from "./queue.ts";
import { ELEMENTARY, RANDOM } from "./shaders.ts";
import type { GpuStorage } from "./storage.ts";

export interface GpuBackend extends Backend {
  readonly dispatcher: Dispatcher;
}

function upload(gpu: Dispatcher, dtype: DType, values: TypedArray): Storage {
  return gpu.allocate(
    dtype,
    values.length,
    isA("Float32Array", values) || isA("Int32Array", values) ? values : new Int32Array(values),
  );
}

async function read(gpu: Dispatcher, view: View): Promise<TypedArray> {
  const x = gpu.dense(view);
  const { buffer, dtype, written, pendingChecks } = x.storage as GpuStorage;
  const data = await gpu.queue.read(buffer, 4 * x.offset, 4 * x.size, written);
  await throwIfFailed(pendingChecks);
  return dtype === "float32"
    ? new Float32Array(data)
    : dtype === "int32"
    ? new Int32Array(data)
    : new Uint8Array(new Int32Array(data));
}

function random(gpu: Dispatcher, { distribution, key, counter }: Draw, size: number): Storage {
  const y = gpu.allocate(distribution === "bits" ? "int32" : "float32", size);
  const parameters = {
    key_low: key[0],
    key_high: key[1],
    draw: counter,
    distribution: ["bits", "uniform", "normal"].indexOf(distribution),
  };
  gpu.run({ name: "random numbers", source: () => ELEMENTARY + RANDOM, parameters, writes: { y }, raw: true, size });
  return y;
}

function require(gpu: Dispatcher, { storage, offset }: View, fault: string, results: readonly View[]): void {
  const source = () => "fn each(i: i32) { if (x[p.offset] == 0) { raise(0.0); } }";
  const witness = gpu.allocate("bool", 1);
  gpu.run({
    name: "a check",
    source,
    parameters: { offset },
    reads: { x: storage },
    writes: { witness },
    fault,
    size: 1,
  });
  for (const result of results.map(({ storage }) => storage as GpuStorage)) {
    result.pendingChecks = mergeChecks([result.pendingChecks, witness.pendingChecks]);
  }
}

/** A backend on one WebGPU device. */
export function gpuBackend(device: GPUDevice, info: DeviceInfo): GpuBackend {
  const dispatcher = new Dispatcher(new Queue(device), () => backend);
  const deferral = new GpuDeferral(dispatcher);
  const operation =
    <Arguments extends unknown[], Result>(run: (gpu: Dispatcher, ...args: Arguments) => Result) =>
    (...args: Arguments): Result => {
      dispatcher.beginOperation();
      return run(dispatcher, ...args);
    };
  const backend: GpuBackend = {
    info,
    dispatcher,
    deferral,
    fused: {
      compact: { maxInputs: Infinity, product: operation(compactProduct), expand: operation(expand) },
      convolution: {
        forward: operation((gpu, x, weight, geometry, bias, activation) =>
          convolution(gpu, 0, weight, x, geometry, bias, activation)
        ),
        inputGradient: operation((gpu, dy, weight, geometry) => convolution(gpu, 1, weight, dy, geometry)),
        weightGradient: operation((gpu, x, dy, geometry) => convolution(gpu, 2, dy, x, geometry)),
      },
      pooling: { maxTaps: MAX_TAPS, forward: operation(pool), backward: operation(poolGradient) },
      crossEntropy: { maxLength: MAX_ROW, forward: operation(crossEntropy) },
      softmax: {
        maxLength: MAX_ROW,
        forward: operation((gpu, x, logarithmic) => softmax(gpu, x, null, logarithmic)),
        backward: operation(softmax),
      },
      standardisation: {
        maxLength: MAX_ROW,
        forward: operation(standardise),
        backward: operation(standardiseGradient),
      },
    },
    allocate: operation((gpu, dtype, size) => gpu.allocate(dtype, size)),
    upload: operation(upload),
    scalar: operation((gpu, dtype, value) => upload(gpu, dtype, new ARRAY_OF[dtype]([value]))),
    readNow: () =>
      fail("This tensor is on the GPU", "its values cannot be read at once; use await cpu(t) or await t.read()"),
    read: operation((gpu, x) => {
      deferral.flush();
      return read(gpu, x);
    }),
    require: operation(require),
    firstNonFinite: operation(firstNonFinite),
    map: operation(map),
    matmul: operation(matmul),
    reduce: operation(reduce),
    cumsum: operation(cumsum),
    argsort: operation(argsort),
    copy: operation((gpu, from, to) => gpu.copy(from, to)),
    gather: operation(gather),
    scatter: operation(scatter),
    random: operation(random),
  };
  return backend;
}
