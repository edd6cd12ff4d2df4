// Starts one kernel thread. Its code is a string, so that it survives bundlers and compiled executables.
import { builtinModule } from "../../host.ts";

interface Assignment {
  kernels: WebAssembly.Module;
  memory: WebAssembly.Memory;
  scratch: number;
  id: number;
}

/**
 * It binds a BLAS when a kernel first calls for one, from the JSON that blas/select.ts has left in the heap, and
 * likewise compiles what modules.ts has left there. Growing by nothing brings its view of the memory up to date.
 */
const WORK = `({ kernels, memory, scratch, id }) => {
  const libraries = new Map();
  const open = (at) => {
    const text = new Uint8Array(memory.buffer, at);
    const { file, symbols, limiters } = JSON.parse(new TextDecoder().decode(text.slice(0, text.indexOf(0))));
    const library = (globalThis.Deno ?? process.getBuiltinModule("bun:ffi")).dlopen(file, symbols).symbols;
    for (const name of limiters) library[name](1n);
    return libraries.set(at, library).get(at);
  };
  const nativeGemm = (loader, width, aForm, bForm, m, n, k, a, lda, b, ldb, beta, c, ldc) => {
    const library = libraries.get(loader >>> 0) ?? open(loader >>> 0);
    (width === 4 ? library.cblas_sgemm : library.cblas_dgemm)(101, aForm, bForm, m, n, k, 1, a, lda, b, ldb, beta, c, ldc);
  };
  const runs = new Map();
  const instantiate = (at) => {
    memory.grow(0);
    const [length] = new Uint32Array(memory.buffer, at, 1);
    const module = new WebAssembly.Module(new Uint8Array(memory.buffer, at + 4, length).slice());
    return runs.set(at, new WebAssembly.Instance(module, imports).exports.run).get(at);
  };
  const runModule = (code, kernel, fields, first, end, scratch) =>
    (runs.get(code >>> 0) ?? instantiate(code >>> 0))(kernel, fields, first, end, scratch);
  const imports = { env: { memory }, math: Math, blas: { nativeGemm }, modules: { runModule } };
  const { setScratch, work, abandonTile } = new WebAssembly.Instance(kernels, imports).exports;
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
