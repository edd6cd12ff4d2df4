// Gets a working backend from a WebGPU implementation.
import { type GpuBackend, gpuBackend } from "./backend.ts";
import { checkLimits, usableLimits } from "./limits.ts";
import { selfTest } from "./self_test.ts";

const SOFTWARE = /llvmpipe|lavapipe|swiftshader|software|basic render|\bwarp\b/i;

export interface Adapter {
  readonly name: string;
  readonly software: boolean;
  open(): Promise<GpuBackend>;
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
  const requiredLimits = usableLimits(adapter.limits);
  const open = async () => {
    checkLimits(requiredLimits);
    const backend = gpuBackend(await adapter.requestDevice({ requiredLimits }), { kind: "gpu", name, software });
    await selfTest(backend);
    return backend;
  };
  return { name, software, open };
}
