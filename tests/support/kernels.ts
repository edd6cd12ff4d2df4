// Finds a device's fused kernels, and notes which of them run.
import { readdirSync } from "node:fs";
import { cpuBackend } from "../../src/backend/cpu/backend.ts";

const METHODS = new URL("../../src/backend/cpu/launchers/convolution/", import.meta.url);
const modules = await Promise.all(readdirSync(METHODS).map((file) => import(new URL(file, METHODS).href)));

/** The CPU's ways to convolve, under names such as `convolution/winograd`. */
const convolutionMethods = Object.fromEntries(
  modules.flatMap(Object.entries)
    .filter(([name, exported]) => name !== "convolution" && exported.weightGradient)
    .map(([name, method]) => [`convolution/${name}`, method]),
);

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
