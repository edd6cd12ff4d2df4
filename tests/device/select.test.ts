// Choosing a device.
import { gpu, gpuAvailable, gpuDevice, ones } from "../../mod.ts";
import { testRefusals } from "../support/refusals.ts";

for (const [name, choose] of Object.entries({ gpuDevice, gpuAvailable, gpu: (options) => gpu(ones([1]), options) })) {
  testRefusals(name, [
    [() => choose({ gpu: {} }), /gpu must be like navigator.gpu/],
    [() => choose({ powerPreference: "fast" }), /powerPreference.*"high-performance".*"fast"/],
    [() => choose({ sofware: true }), /sofware/],
  ]);
}
