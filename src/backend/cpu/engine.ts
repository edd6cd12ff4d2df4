// Loads the kernels, on first use.
import { describe, fail } from "../../errors.ts";
import { patched, unpack } from "./binary.ts";
import type { BlasLibrary } from "./blas/library.ts";
import { CORE, CORE_WITHOUT_RELAXED, KERNELS_VERSION } from "./kernels.generated.ts";
import { type Fault, HEAP_START, JOBS, JOBS_END, SCRATCH_BYTES } from "./protocol.ts";

export const PAGE_BYTES = 65536;
/** iOS refuses to reserve 4 GB for a shared memory, so less is asked for until it agrees. */
const MAXIMUM_PAGES = [65536, 32768, 16384, 8192, 4096, 2048, 1024];

/** The calling thread's scratch comes first in the heap. */
export const FIRST_FREE_ADDRESS = HEAP_START + SCRATCH_BYTES;

interface Exports {
  setScratch(address: number): void;
  setThreads(threads: number): void;
  runAlone(job: number): void;
  submit(job: number): void;
  help(left: number): 0 | 1;
  awaitProgress(left: number): 0 | 1;
  abandonTile(): void;
  takeFault(): Fault;
  tilesRunByWorkers(): number;
}

export type KernelSet = "relaxed-simd" | "simd";

export interface Engine {
  readonly kernelSet: KernelSet;
  /** Whether more WebAssembly may be compiled, for `placeModule`. Kernels are given ready-made where none may. */
  readonly canCompile: boolean;
  readonly module: WebAssembly.Module;
  readonly memory: WebAssembly.Memory;
  /** How far it can grow. */
  readonly maxBytes: number;
  /** `memory.buffer`, which is slow to get, as of the latest growth. */
  buffer: ArrayBufferLike;
  readonly exports: Exports;
  /** The space for jobs. */
  readonly words: Int32Array;
}

/** Whether the runtime accepts a function that applies one SIMD `instruction` to a vector. */
function supports(...instruction: number[]): boolean {
  const header = [0, 0x61, 0x73, 0x6d, 1, 0, 0, 0];
  const signature = [1, 6, 1, 0x60, 1, 0x7b, 1, 0x7b, 3, 2, 1, 0];
  const body = [0, 0x20, 0, 0xfd, ...instruction, 0x0b];
  return WebAssembly.validate(new Uint8Array([...header, ...signature, 10, body.length + 2, 1, body.length, ...body]));
}

const V128_NOT = [0x4d];
const RELAXED_TRUNCATE = [0x81, 0x02];

type Kernels = Pick<Engine, "module" | "kernelSet" | "canCompile">;

const NO_COMPILING = "This runtime does not let Fluxion compile its kernels. In a page, allow 'wasm-unsafe-eval'. " +
  "Elsewhere, import Fluxion's kernels.wasm as a module, and pass it to configure({ kernels })";

/** The kernels that any program needs. */
export function coreBinary(kernelSet: KernelSet): Uint8Array<ArrayBuffer> {
  return kernelSet === "simd" ? patched(unpack(CORE), CORE_WITHOUT_RELAXED) : unpack(CORE);
}

let binaryFor = coreBinary;

function compile(): Kernels {
  if (typeof WebAssembly === "undefined" || !supports(...V128_NOT)) {
    throw new Error("Fluxion needs WebAssembly SIMD, which this runtime lacks: upgrade it to a current version");
  }
  const kernelSet = supports(...RELAXED_TRUNCATE) ? "relaxed-simd" : "simd";
  const binary = binaryFor(kernelSet);
  try {
    return { module: new WebAssembly.Module(binary), kernelSet, canCompile: true };
  } catch (cause) {
    throw new Error(`${NO_COMPILING}. It said: ${(cause as Error).message}`, { cause });
  }
}

function reserveMemory(): Pick<Engine, "memory" | "maxBytes"> {
  let cause: unknown;
  for (const maximum of MAXIMUM_PAGES) {
    try {
      const memory = new WebAssembly.Memory({ initial: FIRST_FREE_ADDRESS / PAGE_BYTES + 1, maximum, shared: true });
      return { memory, maxBytes: maximum * PAGE_BYTES };
    } catch (error) {
      cause = error;
    }
  }
  throw new Error(`This runtime refused Fluxion even 64 MB of shared WebAssembly memory: ${cause}`, { cause });
}

/** A product for the native BLAS: its loader's address, the width of an element, and the arguments that vary. */
export type NativeGemm = (...words: number[]) => void;

/** The BLAS in use, if any. */
export const native: { blas: (BlasLibrary & { readonly description: string }) | null } = { blas: null };

const nativeGemm: NativeGemm = (...words) => native.blas!.gemm(...words);

type Run = (kernel: number, fields: number, first: number, end: number, scratch: number) => void;

/** What the calling thread gives to every module. worker.ts has the same for the others. */
function importsOver(memory: WebAssembly.Memory): WebAssembly.Imports {
  const runs = new Map<number, Run>();
  const instantiate = (at: number) => {
    const [length] = new Uint32Array(memory.buffer, at, 1);
    const module = new WebAssembly.Module(new Uint8Array(memory.buffer, at + 4, length).slice());
    return runs.set(at, new WebAssembly.Instance(module, imports).exports.run as Run).get(at)!;
  };
  const runModule = (code: number, kernel: number, fields: number, first: number, end: number, scratch: number) =>
    (runs.get(code >>> 0) ?? instantiate(code >>> 0))(kernel, fields, first, end, scratch);
  const imports: WebAssembly.Imports = {
    env: { memory },
    math: Math as never,
    blas: { nativeGemm },
    modules: { runModule },
  };
  return imports;
}

function load(kernels: Kernels): Engine {
  const { memory, maxBytes } = reserveMemory();
  const instance = new WebAssembly.Instance(kernels.module, importsOver(memory));
  const exports = instance.exports as unknown as Exports;
  exports.setScratch(HEAP_START);
  const words = new Int32Array(memory.buffer, JOBS, (JOBS_END - JOBS) / 4);
  return { ...kernels, memory, maxBytes, buffer: memory.buffer, exports, words };
}

let loaded: Engine | undefined;

export function engine(): Engine {
  return loaded ??= load(compile());
}

/** Has the engine compile `binary` in place of the core. False if it has started already. */
export function startFrom(binary: typeof coreBinary): boolean {
  binaryFor = binary;
  return !loaded;
}

/** Starts the engine from kernels.wasm, unless it has started already. */
export function loadKernels(operation: string, module: unknown): void {
  if (!(module instanceof WebAssembly.Module)) {
    fail(operation, `kernels must be a WebAssembly.Module, got ${describe(module)}`);
  }
  if (WebAssembly.Module.customSections(module, KERNELS_VERSION).length === 0) {
    fail(operation, "these kernels are not the kernels.wasm that came with this copy of Fluxion");
  }
  loaded ??= load({ module, kernelSet: "relaxed-simd", canCompile: false });
}
