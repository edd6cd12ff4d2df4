// Loads the kernels, on first use.
import { fromText, patched } from "./binary.ts";
import { RELAXED_SIMD, WITHOUT_RELAXED } from "./kernels.generated.ts";
import { type Fault, HEAP_START, JOBS, JOBS_END, SCRATCH_BYTES } from "./protocol.ts";

export const PAGE_BYTES = 65536;
const MAX_PAGES = 65536;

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

export interface Engine {
  readonly kernelSet: "relaxed-simd" | "simd";
  readonly module: WebAssembly.Module;
  readonly memory: WebAssembly.Memory;
  /** `memory.buffer`, which is slow to get, as of the latest growth. */
  buffer: ArrayBufferLike;
  readonly exports: Exports;
  /** The space for jobs. */
  readonly words: Int32Array;
}

/** Whether the runtime accepts a function that applies one SIMD `instruction` to a vector. */
function supports(...instruction: number[]): boolean {
  const header = [0, 0x61, 0x73, 0x6d, 1, 0, 0, 0], signature = [1, 6, 1, 0x60, 1, 0x7b, 1, 0x7b, 3, 2, 1, 0];
  const body = [0, 0x20, 0, 0xfd, ...instruction, 0x0b];
  return WebAssembly.validate(new Uint8Array([...header, ...signature, 10, body.length + 2, 1, body.length, ...body]));
}

const V128_NOT = [0x4d];
const RELAXED_TRUNCATE = [0x81, 0x02];

function load(): Engine {
  if (typeof WebAssembly === "undefined" || !supports(...V128_NOT)) {
    throw new Error("Fluxion needs WebAssembly SIMD, which this runtime lacks: upgrade it to a current version");
  }
  const relaxed = supports(...RELAXED_TRUNCATE), binary = fromText(RELAXED_SIMD);
  const module = new WebAssembly.Module(relaxed ? binary : patched(binary, WITHOUT_RELAXED));
  const memory = new WebAssembly.Memory({
    initial: FIRST_FREE_ADDRESS / PAGE_BYTES + 1,
    maximum: MAX_PAGES,
    shared: true,
  });
  const exports = new WebAssembly.Instance(module, { env: { memory }, math: Math as never })
    .exports as unknown as Exports;
  exports.setScratch(HEAP_START);
  const words = new Int32Array(memory.buffer, JOBS, (JOBS_END - JOBS) / 4);
  return { kernelSet: relaxed ? "relaxed-simd" : "simd", module, memory, buffer: memory.buffer, exports, words };
}

let loaded: Engine | undefined;

export function engine(): Engine {
  return loaded ??= load();
}
