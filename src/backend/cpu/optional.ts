// The kernels that not every program needs. Each is offered by the module that uses it, so an application ships only
// the launchers that it needs, and none of their WebAssembly if it needs none.
import { isPlainObject } from "../../realms.ts";
import type { FusedKernels } from "../fused.ts";
import { cpuBackend, operation } from "./backend.ts";
import { joined, patched } from "./binary.ts";
import { coreBinary, engine, type KernelSet, startFrom } from "./engine.ts";
import { placeModule } from "./modules.ts";
import { WHOLE, WHOLE_WITHOUT_RELAXED } from "./optional.generated.ts";
import { LATE_KERNELS } from "./protocol.ts";

/** The core and the optional kernels, as one module. */
export function wholeBinary(kernelSet: KernelSet): Uint8Array<ArrayBuffer> {
  const relaxed = patched(coreBinary("relaxed-simd"), WHOLE);
  return kernelSet === "simd" ? patched(joined([relaxed, coreBinary("simd")]), WHOLE_WITHOUT_RELAXED) : relaxed;
}

let isIncluded = false;

/**
 * After a bundler's code splitting, the engine may be running the core already, which then calls on the whole.
 * One that cannot compile was given kernels.wasm, which is the whole.
 */
function includeOptionalKernels(): void {
  if (isIncluded) return;
  if (!startFrom(wholeBinary) && engine().canCompile) {
    const address = placeModule(wholeBinary(engine().kernelSet));
    new Uint32Array(engine().buffer, LATE_KERNELS)[0] = address;
  }
  isIncluded = true;
}

function asOperations(part: unknown): unknown {
  if (typeof part === "function") return operation(part as () => unknown);
  if (!isPlainObject(part)) return part;
  return Object.fromEntries(Object.entries(part).map(([key, value]) => [key, asOperations(value)]));
}

/** Gives the CPU more fused kernels: these launchers, and all of wasm/runtime/dispatch_optional.ts. */
export function offerOnCpu(kernels: FusedKernels): void {
  includeOptionalKernels();
  Object.assign(cpuBackend.fused, asOperations(kernels));
}
