// An ONNX model as a layer.

import { ARRAY_OF, isFloat } from "../backend/dtype.ts";
import { describe, fail, showList } from "../errors.ts";
import { refuseMismatch } from "../io/names.ts";
import { type Input, inputOf, isTuple, RAW } from "../nn/building.ts";
import { Layer } from "../nn/layer.ts";
import { markNonRetaining } from "../nn/memory_policy.ts";
import { isPlainObject } from "../realms.ts";
import { fromValues, tensor, type TensorLike } from "../tensor/create.ts";
import { converted } from "../tensor/elementwise/formula.ts";
import { isTensor } from "../tensor/handle.ts";
import { requireAll } from "../tensor/ops/checks.ts";
import { uploaded } from "../tensor/placement.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { type OnnxPort, showNode, type Value } from "./graph.ts";
import type { OnnxProgram } from "./program.ts";
import { dtypeOf } from "./schema.ts";

const portOf = ({ name, shape, type }: Value): OnnxPort => ({
  name,
  shape: shape ?? null,
  dtype: type ? dtypeOf(type) : null,
});
const showShape = (shape: OnnxPort["shape"]) => shape ? showList(shape.map((length) => length ?? "any")) : "any shape";

/** A few integers may be a size or a switch, so they stay on the host until something needs them elsewhere. */
function onHostIfKnown(x: Tensor): Tensor {
  const { whole, storage: { known } } = x.view;
  return whole && known ? fromValues(new ARRAY_OF[x.dtype](known), x.shape, x.dtype) : x;
}

function inputFor({ name, shape, dtype }: OnnxPort, given: unknown): Tensor {
  const operation = `input ${describe(name)}`;
  const isPlain = !isTensor(given) && !(RAW in Object(given)) && !isTuple(given);
  const x = isPlain
    ? tensor(given as TensorLike, { dtype: dtype ?? undefined })
    : onHostIfKnown(inputOf(operation, given));
  if (shape && (shape.length !== x.rank || shape.some((length, axis) => length !== null && length !== x.shape[axis]))) {
    fail(operation, `expected shape ${showShape(shape)}, got ${showList(x.shape)}`);
  }
  // A model that has been made float64, or moved to a GPU, takes its floats as they come.
  if (!dtype || (isFloat(dtype) && (x.dtype === "float64" || (x.dtype === "float32" && x.backend.deferral)))) return x;
  const y = converted(x, dtype);
  if (isFloat(x.dtype) && dtype !== "bool" && !isFloat(dtype)) {
    requireAll(y.eq(x), `${operation}: expected whole numbers that fit in ${dtype}`, y);
  }
  return y;
}

function replacementFor(value: Value, given: unknown): Tensor {
  // Both of these have taken a copy of the initialiser.
  const reader = value.uses.find((node) => node?.outputs[0].stored || node?.operator.endsWith("MatMulNBits"));
  if (reader) {
    fail(`input ${describe(value.name)}`, `${showNode(reader)} has fixed it at its initialiser; leave it out`);
  }
  return inputFor(portOf(value), given);
}

/** Asks `forward` for every output. */
class Everything {
  constructor(readonly inputs: readonly unknown[], readonly optional: readonly [Value, unknown][]) {}
}

/** What `loadOnnx` gives. It trains, freezes, moves, saves and prints as any layer does. */
export class OnnxModel extends Layer {
  /** @internal */
  constructor(
    /** What can be learnt, by the names in the file: not shapes, exponents, bounds, epsilons or running statistics. */
    public weights: Record<string, Tensor>,
    /** @internal */ readonly program: OnnxProgram,
  ) {
    super();
  }

  /** What it takes, in order. */
  get inputs(): OnnxPort[] {
    return this.program.graph.inputs.map(portOf);
  }

  /** What it gives, in order. */
  get outputs(): OnnxPort[] {
    return this.program.graph.outputs.map(portOf);
  }

  /** The first output, from the inputs in order. They may also come as one array, as in a `Chain`. */
  forward(...given: (Input | readonly Tensor[])[]): Tensor {
    const [first] = given as unknown[];
    const inputs = first instanceof Everything ? first.inputs : given.length === 1 && isTuple(first) ? first : given;
    const { inputs: ports, outputs } = this;
    if (inputs.length !== ports.length) {
      fail("OnnxModel", `expected the inputs ${ports.map(({ name }) => name).join(", ")}, got ${inputs.length}`);
    }
    const tensors = ports.map((port, i) => inputFor(port, inputs[i]));
    const optional = first instanceof Everything ? first.optional : [];
    const replaced = new Map(optional.map(([value, x]) => [value, replacementFor(value, x)]));
    const remote = [...Object.values(this.weights), ...tensors, ...replaced.values()].find((x) =>
      x.device.kind !== "cpu"
    );
    const results = this.program.run(this.weights, tensors, replaced).map((y, i) => {
      const { name, dtype } = outputs[i];
      if (!isTensor(y)) fail("OnnxModel", `${describe(name)} is a sequence; choose { outputs } that are tensors`);
      const typed = dtype && !isFloat(dtype) ? converted(y, dtype) : y;
      return remote && y.device.kind === "cpu" ? uploaded(typed, remote.backend) : typed;
    });
    return first instanceof Everything ? results as never : results[0];
  }

  /** Every output by name, from the inputs by name. An input that has an initialiser may be given too. */
  run(inputs: Readonly<Record<string, Input>>): Record<string, Tensor> {
    const names = this.inputs.map(({ name }) => name);
    const keys = isPlainObject(inputs) ? Object.keys(inputs) : [];
    const optional = this.program.graph.defaults.filter(({ name }) => keys.includes(name));
    const mismatch = {
      missing: names.filter((name) => !keys.includes(name)),
      unused: keys.filter((key) => !names.includes(key) && !optional.some(({ name }) => name === key)),
    };
    refuseMismatch("OnnxModel.run", mismatch, `The inputs are { ${names.join(", ")} }`);
    const call = this as unknown as (inputs: Everything) => Tensor[];
    const results = call(
      new Everything(names.map((name) => inputs[name]), optional.map((value) => [value, inputs[value.name]])),
    );
    return Object.fromEntries(this.outputs.map(({ name }, i) => [name, results[i]]));
  }

  /** Its inputs and outputs. */
  override printedArguments(): unknown[] {
    const shown = (ports: OnnxPort[]) => ports.map(({ name, shape }) => `${name} ${showShape(shape)}`).join(", ");
    return [`${shown(this.inputs)} → ${shown(this.outputs)}`];
  }
}

markNonRetaining(OnnxModel);
