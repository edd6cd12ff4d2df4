// Starts one kernel thread. Its code is a string, so that it survives bundlers and compiled executables.
import { builtinModule } from "../../host.ts";

interface Assignment {
  kernels: WebAssembly.Module;
  memory: WebAssembly.Memory;
  scratch: number;
  id: number;
}

const SOURCE = `
const { kernels, memory, scratch, id } = require("node:worker_threads").workerData;
const { setScratch, work, abandonTile } = new WebAssembly.Instance(kernels, { env: { memory } }).exports;
setScratch(scratch);
for (;;) try { work(id); } catch { abandonTile(); }
`;

export function availableCores(): number {
  return globalThis.navigator?.hardwareConcurrency ?? builtinModule("node:os")?.availableParallelism() ?? 1;
}

/** False where the runtime has no threads to give. */
export function startWorker(workerData: Assignment): boolean {
  const threads = builtinModule("node:worker_threads");
  if (!threads) return false;
  try {
    const worker = new threads.Worker(SOURCE, { eval: true, workerData });
    // A worker that fails to start has claimed no tile, and the caller does its share.
    worker.on("error", (error) => console.warn("Fluxion lost a worker thread:", error));
    worker.unref();
    return true;
  } catch {
    return false;
  }
}
