// WebAssembly that arrives after the engine has started. Kernels call it through `runModule`, on any thread.
import { engine } from "./engine.ts";
import { heap } from "./heap.ts";
import { queue } from "./queue.ts";

/**
 * Puts `binary` on the heap after its length, and returns the address. Threads know a module by that, so it is never
 * freed. It must export `run(kernel, fields, first, end, scratch)`, and can run only if `engine().canCompile`.
 */
export function placeModule(binary: Uint8Array): number {
  // Its room may be memory that has been freed, but that queued jobs have yet to use.
  queue.finish();
  const { address } = heap.reserveScratch(4 + binary.length);
  const { buffer } = engine();
  new Uint32Array(buffer, address)[0] = binary.length;
  new Uint8Array(buffer, address + 4).set(binary);
  return address;
}
