// Looking at and setting up the CPU engine.
import { engine } from "../backend/cpu/engine.ts";
import { liveBytes } from "../backend/cpu/heap.ts";
import { MAX_THREADS, setThreadCount, threadCount } from "../backend/cpu/pool.ts";
import { checkCount, checkOptions, checkRange } from "../errors.ts";

/** The state of the CPU engine. */
export interface Info {
  /** Tensor data in the engine's heap. Data sets and idle tensors wait outside it, as ordinary arrays. */
  liveBytes: number;
  /** The size that the heap has grown to, 4 GB at most. */
  heapBytes: number;
  /** The threads that a large operation may use, the caller's included. */
  threads: number;
  /** The build of the kernels in use. `"simd"` serves runtimes without fused multiply-add. */
  kernels: "relaxed-simd" | "simd";
}

/** Reports memory, threads and the kernel set. */
export function info(): Info {
  const { memory, kernelSet } = engine();
  return { liveBytes: liveBytes(), heapBytes: memory.buffer.byteLength, threads: threadCount(), kernels: kernelSet };
}

/**
 * Sets how many threads the CPU engine uses, from 1 to 64. Results do not depend on it. The default is the
 * number of cores, up to 8, started once there has been enough work to pay for them.
 */
export function configure(options: { threads?: number }): void {
  const { threads } = checkOptions("configure", options, ["threads"]);
  if (threads === undefined) return;
  setThreadCount(checkRange("configure", "threads", checkCount("configure", "threads", threads), 1, MAX_THREADS));
}
