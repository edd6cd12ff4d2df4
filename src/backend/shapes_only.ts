// A device that computes nothing, so that running a model on it costs only the shape arithmetic.
import { fail } from "../errors.ts";
import type { Backend, Storage } from "./contract.ts";
import type { DType } from "./dtype.ts";
import type { View } from "./view.ts";

const storage = (dtype: DType = "float32"): Storage => ({
  backend: shapesOnly,
  dtype,
  size: NaN,
  owners: 0,
  free() {},
  abandon() {},
});
const like = (x: View) => storage(x.storage.dtype);
const float = () => storage();
const noValues = () => fail("outputSize", "the model reads a tensor's values, and there are only shapes");

export const shapesOnly: Backend = {
  info: { kind: "cpu", name: "shapes only", software: false },
  fused: {
    convolution: { forward: float, inputGradient: float, weightGradient: float },
    pooling: { forward: () => [float()], backward: float },
    recurrence: { forward: () => [float(), float(), float()], backward: () => [] },
  },
  allocate: storage,
  upload: storage,
  scalar: storage,
  readNow: noValues,
  read: noValues,
  require() {},
  firstNonFinite: () => storage("int32"),
  map: (program) => program.outputs.map(({ dtype }) => storage(dtype)),
  matmul: like,
  reduce: (_reducer, _x, _lines, dtype) => storage(dtype),
  cumsum: (_x, _lines, dtype) => storage(dtype),
  argsort: () => storage("int32"),
  copy() {},
  gather: like,
  scatter() {},
  random: ({ distribution }) => storage(distribution === "bits" ? "int32" : "float32"),
};
