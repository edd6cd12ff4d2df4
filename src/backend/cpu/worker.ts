// Starts one kernel thread. Its code is a string, so that it survives bundlers and compiled executables.
import { builtinModule } from "../../host.ts";

interface Assignment {
  kernels: WebAssembly.Module;
  memory: WebAssembly.Memory;
  scratch: number;
  id: number;
}

const WORK = `({ kernels, memory, scratch, id }) => {
  const { setScratch, work, abandonTile } = new WebAssembly.Instance(kernels, { env: { memory }, math: Math }).exports;
  setScratch(scratch);
  const serve = () => {
    for (;;) try { if (!work(id)) break; } catch { abandonTile(); }
    setTimeout(serve);
  };
  serve();
}`;

const warn = (error: unknown) => console.warn("Fluxion lost a worker thread:", error);

/** A page may share memory with workers only if it is cross-origin isolated. Elsewhere there is no such flag. */
function canShareMemory(): boolean {
  return (globalThis as { crossOriginIsolated?: boolean }).crossOriginIsolated ?? true;
}

function startInPage(assignment: Assignment): void {
  const script = new Blob([`onmessage = ({ data }) => (${WORK})(data);`], { type: "text/javascript" });
  const worker = new Worker(URL.createObjectURL(script));
  worker.onerror = warn;
  worker.postMessage(assignment);
}

export function availableCores(): number {
  if (!canShareMemory()) return 1;
  return globalThis.navigator?.hardwareConcurrency ?? builtinModule("node:os")?.availableParallelism() ?? 1;
}

/** False where the runtime has no threads to give. */
export function startWorker(workerData: Assignment): boolean {
  const threads = builtinModule("node:worker_threads");
  if (!canShareMemory()) return false;
  try {
    if (!threads) return startInPage(workerData), true;

    const source = `(${WORK})(process.getBuiltinModule("node:worker_threads").workerData);`;
    const worker = new threads.Worker(source, { eval: true, workerData });
    worker.on("error", warn);
    worker.unref();
    return true;
  } catch {
    return false;
  }
}
