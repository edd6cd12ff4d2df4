// Looking at and setting up the CPU engine.
import { engine, loadKernels, native } from "../backend/cpu/engine.ts";
import { heap } from "../backend/cpu/heap.ts";
import { latest } from "../backend/cpu/operation.ts";
import { MAX_THREADS, threadPool } from "../backend/cpu/pool.ts";
import { checkCount, checkOptions, checkRange } from "../errors.ts";

/** The state of the CPU engine. */
export interface Info {
  /** Tensor data in the engine's heap. Data sets and idle tensors wait outside it, as ordinary arrays. */
  liveBytes: number;
  /** The size that the heap has grown to. */
  heapBytes: number;
  /** The size that it can grow to: 4 GB, or less where the runtime refuses so much. */
  maxHeapBytes: number;
  /** The threads that a large operation may use, the caller's included. */
  threads: number;
  /** The build of the kernels in use. `"simd"` serves runtimes without fused multiply-add. */
  kernels: "relaxed-simd" | "simd";
  /** The native library that `useBlas` found, or null. */
  blas: string | null;
}

/** Reports memory, threads and the kernel set. */
export function info(): Info {
  const { memory, maxBytes, kernelSet } = engine();
  latest.freeTemporaries();
  return {
    liveBytes: heap.tensorBytes,
    heapBytes: memory.buffer.byteLength,
    maxHeapBytes: maxBytes,
    threads: threadPool.threads,
    kernels: kernelSet,
    blas: native.blas?.description ?? null,
  };
}

/** The options of `configure`. */
export interface EngineOptions {
  /**
   * How many threads to use, from 1 to 64. Without `useBlas`, results do not depend on it. The default is the number of cores, up to 8,
   * started once there has been enough work to pay for them.
   */
  threads?: number;
  /** Fluxion's `kernels.wasm` as a `WebAssembly.Module`, for runtimes that compile nothing. Give it before making a tensor. */
  kernels?: object;
}

/** Sets up the CPU engine. No program needs to, unless its runtime forbids compiling WebAssembly. */
export function configure(options: EngineOptions): void {
  const { threads, kernels } = checkOptions("configure", options, ["threads", "kernels"]);
  if (kernels !== undefined) loadKernels("configure", kernels);
  if (threads === undefined) return;
  threadPool.choose(checkRange("configure", "threads", checkCount("configure", "threads", threads), 1, MAX_THREADS));
}
