// Gets a working backend from a WebGPU implementation.
import { conversion } from "../program.ts";
import { View } from "../view.ts";
import { type GpuBackend, gpuBackend } from "./backend.ts";

const SOFTWARE = /llvmpipe|lavapipe|swiftshader|software|basic render|\bwarp\b/i;
const LIMITS = ["maxBufferSize", "maxStorageBufferBindingSize", "maxStorageBuffersPerShaderStage"] as const;

export interface Adapter {
  readonly name: string;
  readonly software: boolean;
  open(): Promise<GpuBackend>;
}

/** Some implementations open a device and then return garbage without an error. */
async function selfTest(backend: GpuBackend): Promise<void> {
  const held = (storage: View["storage"], shape: number[]) => (storage.owners++, new View(storage, shape));
  const integers = held(backend.upload("int32", Int32Array.of(1, 2, 3, 4), false), [2, 2]);
  const matrix = held(backend.map(conversion("int32", "float32"), [integers], [], [2, 2])[0], [2, 2]);
  const square = await backend.read(new View(backend.matmul(matrix, matrix, []), [4]));
  for (const { storage } of [integers, matrix]) storage.free();
  if (String(square) !== "7,10,15,22") {
    throw new Error(`it computes wrong values: [[1, 2], [3, 4]] squared gave ${square}`);
  }
}

export async function findAdapter(gpu: GPU, powerPreference?: GPUPowerPreference): Promise<Adapter | null> {
  const adapter = await gpu.requestAdapter({ powerPreference });
  if (!adapter) return null;
  // All read now: in some runtimes the adapter cannot be looked at once it has made a device.
  const { vendor, architecture, device, description, isFallbackAdapter } = (adapter.info ?? {}) as Partial<
    GPUAdapterInfo
  >;
  const name = description || [vendor, architecture, device].filter(Boolean).join(" ") || "an unnamed adapter";
  const software = Boolean(isFallbackAdapter ?? (adapter as { isFallbackAdapter?: boolean }).isFallbackAdapter) ||
    SOFTWARE.test(name);
  const requiredLimits = Object.fromEntries(LIMITS.map((limit) => [limit, adapter.limits[limit]]));
  const open = async () => {
    const backend = gpuBackend(await adapter.requestDevice({ requiredLimits }), { kind: "gpu", name, software });
    await selfTest(backend);
    return backend;
  };
  return { name, software, open };
}
