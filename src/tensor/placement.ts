// Brings the operands of an operation to one device.
import type { Backend } from "../backend/contract.ts";
import type { TypedArray } from "../backend/dtype.ts";
import { View } from "../backend/view.ts";
import { context } from "../context.ts";
import { fail } from "../errors.ts";
import { isTensor } from "./handle.ts";
import { recorded } from "./tape.ts";
import type { Tensor } from "./tensor.ts";

/** A tensor like `x`, with its `values`, on `backend`. A GPU takes float64 as float32. */
export function placed(x: Tensor, values: TypedArray, backend: Backend): Tensor {
  const narrows = x.dtype === "float64" && backend.info.kind === "gpu";
  const storage = backend.upload(narrows ? "float32" : x.dtype, narrows ? new Float32Array(values) : values, false);
  return x.derive(new View(storage, x.shape));
}

/** The real device of a tensor, which inside `vmap` is behind a mapping. */
export const baseOf = ({ backend }: Tensor) => backend.mapping?.base ?? backend;

/** A tensor from the CPU, or from the device that a mapping wraps, on `backend`. It may be `x` itself. */
export function uploaded(x: Tensor, backend: Backend): Tensor {
  if (x.backend === backend || context.shapesOnly) return x;
  if (context.tracer) return context.tracer.note("copy", () => uploaded(x, backend), x);
  const mapping = backend.mapping ?? (x.backend.mapping && x.backend.mapping.around(backend).mapping);
  return recorded(mapping ? x.derive(mapping.adopt(x.view)) : placed(x, x.data(), backend), [x], [], (g) => [g]);
}

export function refuseMixing(operation: string, a: Tensor, b: Tensor): never {
  const places = a.device.kind === b.device.kind
    ? "two different GPU devices"
    : `the ${a.device.kind} and the ${b.device.kind}`;
  const advice = "move one with await gpu(t), await cpu(t) or await other.device(t), or make it with { device }";
  return fail(operation, `cannot mix tensors on ${places}; ${advice}`);
}

function isOnOneDevice(operands: readonly unknown[]): boolean {
  let backend: Backend | undefined;
  for (const x of operands) if (isTensor(x) && x.backend !== (backend ??= x.backend)) return false;
  return true;
}

/**
 * `operands`, with all the tensors among them on one device. Constants that a layer or a loss made on the CPU follow the
 * others, and any other mixture is an error.
 */
export function colocated<const Operands extends readonly unknown[]>(operation: string, operands: Operands): Operands {
  if (isOnOneDevice(operands)) return operands;
  const tensors: Tensor[] = operands.filter(isTensor);
  const [host = tensors[0], ...others] = tensors.filter((x) => !x.view.storage.deviceAgnostic);
  const stray = others.find((x) => baseOf(x) !== baseOf(host));
  if (stray) refuseMixing(operation, host, stray);
  const backend = tensors.find((x) => x.backend.mapping)?.backend.mapping?.around(baseOf(host)) ?? host.backend;
  return operands.map((x) => isTensor(x) ? uploaded(x, backend) : x) as unknown as Operands;
}
