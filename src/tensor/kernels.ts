// The choice between a device's fused kernel and its twin.
import type { FusedKernels } from "../backend/fused.ts";
import { context, enter } from "../context.ts";
import type { Tensor } from "./tensor.ts";

/** Calls `fn` as if no device had a fused kernel, so that tests can compare the two paths. */
export function withoutFusedKernels<T>(fn: () => T): T {
  return enter({ ...context, twinsOnly: true }, fn);
}

/** The kernel to use for `x`, if its device has one and it is float32 and not empty. */
export function kernelFor<Name extends keyof FusedKernels>(name: Name, x: Tensor): FusedKernels[Name] | undefined {
  return x.dtype === "float32" && x.size > 0 && !context.twinsOnly ? x.backend.fused[name] : undefined;
}

type RowKernel = "softmax" | "crossEntropy" | "standardisation";

/** The same for a kernel that works along the last axis, if it takes rows so long. */
export function rowKernelFor<Name extends RowKernel>(name: Name, x: Tensor): FusedKernels[Name] {
  const kernels = kernelFor(name, x);
  return x.view.shape.at(-1)! <= (kernels?.maxLength ?? Infinity) ? kernels : undefined;
}
