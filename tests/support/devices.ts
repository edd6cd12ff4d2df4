import { test } from "node:test";
import { cpuDevice } from "../../mod.ts";
import { device, testOnGpu } from "./gpu.ts";

/** Defines one test on the CPU and one on the GPU. `body` gets the device. */
export function testOnEachDevice(name, body) {
  test(name, () => body(cpuDevice()));
  testOnGpu(name, () => body(device));
}

/** The values of a tensor on any device, flat. */
export async function valuesOf(x) {
  return Array.from(await x.read());
}
