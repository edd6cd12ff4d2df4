// Choosing a device.
import { cpuBackend } from "../backend/cpu/backend.ts";
import type { GpuBackend } from "../backend/gpu/backend.ts";
import { type Adapter, findAdapter } from "../backend/gpu/open.ts";
import { checkChoice, checkOptions, describe, fail, refuseSecond } from "../errors.ts";
import { environmentVariable } from "../host.ts";
import { type Device, deviceOf, type Moved } from "../tensor/device.ts";

/** Which GPU to use. */
export interface GpuOptions {
  /** Throws if there is none, in place of falling back to the CPU. Default false. */
  force?: boolean;
  /** Accepts an adapter that runs in software, although the CPU's own kernels are faster. Default false. */
  software?: boolean;
  /** Which to prefer where there are two. Default `"high-performance"`. */
  powerPreference?: "high-performance" | "low-power";
  /** For runtimes without `navigator.gpu`: the object with `requestAdapter` that a WebGPU package gives. */
  gpu?: { requestAdapter(options?: never): unknown };
}

interface Candidate {
  readonly adapter: Promise<Adapter | null>;
  backend?: Promise<GpuBackend>;
}

/** Asking twice gives the same device, so that what was moved separately can meet. */
const candidates = new WeakMap<object, Map<string, Candidate>>();

/** The backend, or why there is none. */
async function findGpu(options: GpuOptions): Promise<GpuBackend | string> {
  const { software, powerPreference = "high-performance", gpu = globalThis.navigator?.gpu } = options;
  if (environmentVariable("FLUXION_DEVICE")?.toLowerCase() === "cpu") return "FLUXION_DEVICE=cpu turns it off";
  if (!gpu) return "this runtime has no navigator.gpu; pass one from a WebGPU package as { gpu }";
  if (!candidates.has(gpu)) candidates.set(gpu, new Map());
  const known = candidates.get(gpu)!;
  if (!known.has(powerPreference)) known.set(powerPreference, { adapter: findAdapter(gpu as GPU, powerPreference) });
  const candidate = known.get(powerPreference)!;
  // A browser may have no adapter for a moment, while its GPU process restarts.
  const forget = (reason: string) => {
    if (known.get(powerPreference) === candidate) known.delete(powerPreference);
    return reason;
  };
  let backend;
  try {
    const adapter = await candidate.adapter;
    if (!adapter) return forget("WebGPU found no adapter");
    if (adapter.software && !software) return `${adapter.name} runs in software; { software: true } accepts it`;
    backend = await (candidate.backend ??= adapter.open());
  } catch (error) {
    return forget(`the adapter does not work: ${error instanceof Error ? error.message : error}`);
  }
  if (!backend.dispatcher.queue.lost) return backend;
  forget("it was lost");
  return findGpu(options);
}

function checkGpuOptions(operation: string, options: GpuOptions): GpuOptions {
  const { powerPreference = "low-power", gpu } = checkOptions(operation, options, [
    "force",
    "software",
    "powerPreference",
    "gpu",
  ]);
  checkChoice(operation, "powerPreference", powerPreference, ["high-performance", "low-power"]);
  if (gpu && typeof gpu.requestAdapter !== "function") {
    fail(operation, `gpu must be like navigator.gpu, got ${describe(gpu)}`);
  }
  return options;
}

/**
 * The GPU, or the CPU if there is no usable one. `FLUXION_DEVICE=cpu` in the environment turns the GPU off.
 *
 * An adapter is usable if it allows 8 storage buffers and 256 invocations to a workgroup, gets a trial product right,
 * and keeps NaN and infinity.
 *
 * ```ts
 * const device = await gpuDevice();
 * const model = await device(new Dense(3, 2));
 * console.log(device.kind, await cpu(model([1, 2, 3])));
 * ```
 */
export async function gpuDevice(options: GpuOptions = {}): Promise<Device> {
  const found = await findGpu(checkGpuOptions("gpuDevice", options));
  if (typeof found !== "string") return deviceOf(found);
  return options.force ? fail("gpuDevice", `there is no usable GPU, as ${found}`) : cpuDevice();
}

/** Whether `gpuDevice` with these options would give a GPU. */
export async function gpuAvailable(options: Omit<GpuOptions, "force"> = {}): Promise<boolean> {
  return typeof await findGpu(checkGpuOptions("gpuAvailable", options)) !== "string";
}

/** The CPU. */
export function cpuDevice(): Device {
  return deviceOf(cpuBackend);
}

/** Moves a tensor, a model, an optimiser's state or a DataLoader to `gpuDevice(options)`. float64 becomes float32 on a GPU. */
export async function gpu<T>(value: T, options: GpuOptions = {}): Promise<Moved<T>> {
  return await (await gpuDevice(options))(value);
}

/** Moves a tensor or any tree to the CPU, with one wait for all of it. */
export function cpu<T>(value: T): Promise<Moved<T>> {
  refuseSecond("cpu", arguments, "several go in one array");
  return cpuDevice()(value);
}
