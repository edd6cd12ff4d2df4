// Tests that need a WebGPU adapter. They run under Deno; Bun has no WebGPU, so there they are not defined.
import { gpuAvailable, gpuDevice } from "../../mod.ts";
import { testWith, THIS_RUNTIME } from "./processes.ts";

const available = THIS_RUNTIME === "deno" && await gpuAvailable({ software: true });

export const device = available ? await gpuDevice({ software: true }) : undefined;

export function testOnGpu(name, body) {
  if (THIS_RUNTIME === "deno") {
    testWith(available, "install Debian's mesa-vulkan-drivers for a software adapter", `GPU: ${name}`, body);
  }
}

/** A GPU device of its own, whose WebGPU objects `tamper` may alter, with a count of what it is asked to do. */
export async function instrumented(tamper = {}) {
  const counts = { submits: 0, dispatches: 0, maps: 0, compiles: 0, bufferBytes: 0 };
  const real = await navigator.gpu.requestAdapter();
  const counting = (object, method, note) => {
    const original = object[method].bind(object);
    object[method] = (...args) => {
      const result = original(...args);
      note(result, ...args);
      return result;
    };
  };
  const handle = await real.requestDevice();
  counting(handle.queue, "submit", () => counts.submits++);
  counting(handle, "createShaderModule", () => counts.compiles++);
  counting(handle, "createBindGroup", () => counts.dispatches++);
  counting(handle, "createBuffer", (buffer, { size }) => {
    counts.bufferBytes += size;
    counting(buffer, "mapAsync", () => counts.maps++);
    counting(buffer, "destroy", () => counts.bufferBytes -= size);
  });
  tamper.device?.(handle);
  const adapter = {
    info: { description: "instrumented" },
    limits: handle.limits,
    requestDevice: () => Promise.resolve(handle),
  };
  tamper.adapter?.(adapter, handle);
  return { device: await gpuDevice({ gpu: { requestAdapter: () => adapter }, force: true }), counts, handle };
}
