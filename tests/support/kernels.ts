// Finds a device's fused kernels, and notes which of them run.
import { cpuBackend } from "../../src/backend/cpu/backend.ts";
import { chunked } from "../../src/backend/cpu/launchers/convolution/chunked.ts";
import { depthwise } from "../../src/backend/cpu/launchers/convolution/depthwise.ts";
import { lowered } from "../../src/backend/cpu/launchers/convolution/lowered.ts";
import { winograd } from "../../src/backend/cpu/launchers/convolution/winograd.ts";
import { winogradBlocks } from "../../src/backend/cpu/launchers/convolution/winograd_blocks.ts";

/** The CPU's ways to convolve. */
export const convolutionMethods = {
  "convolution/chunked": chunked,
  "convolution/depthwise": depthwise,
  "convolution/lowered": lowered,
  "convolution/winograd": winograd,
  "convolution/winogradBlocks": winogradBlocks,
};

/** Each function of each of a backend's kernels: `{ kernel, label, owner, key }`, where `owner[key]` is the function. */
export function entryPoints(backend) {
  const kernels = { ...backend.fused, ...backend === cpuBackend && convolutionMethods };
  return Object.entries(kernels).flatMap(([kernel, parts]) => {
    if (typeof parts === "function") return { kernel, label: kernel, owner: backend.fused, key: kernel };
    const keys = Object.keys(parts).filter((key) => typeof parts[key] === "function");
    return keys.map((key) => ({ kernel, label: `${kernel}.${key}`, owner: parts, key }));
  });
}

/** The result of `fn`, and the labels of the entry points that it called. */
export function watchingKernels(backend, fn) {
  const called = new Set();
  const restorers = entryPoints(backend).map(({ label, owner, key }) => {
    const original = owner[key];
    owner[key] = (...args) => {
      called.add(label);
      return original(...args);
    };
    return () => owner[key] = original;
  });
  try {
    return [fn(), [...called]];
  } finally {
    for (const restore of restorers) restore();
  }
}
