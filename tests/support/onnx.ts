// Reads ONNX's own test cases, and writes small models.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { loadOnnx } from "../../mod.ts";
import { joinBytes } from "../../src/bytes/pieces.ts";
import { InputError } from "../../src/errors.ts";
import { field, Message } from "../../src/onnx/protobuf.ts";
import { readStored, tensorFrom } from "../../src/onnx/stored.ts";
import { assertClose } from "./close.ts";

export const NODE_CASES = "/usr/share/libonnx-testdata/data/node";

/** A case's inputs or its outputs. */
export function caseTensors(name, prefix) {
  const folder = join(NODE_CASES, name, "test_data_set_0");
  const count = readdirSync(folder).filter((name) => name.startsWith(prefix)).length;
  return Array.from({ length: count }, (_, i) => {
    const stored = readStored(new Message(readFileSync(join(folder, `${prefix}_${i}.pb`))));
    // NumPy has no bfloat16, so the cases keep its bits as uint16.
    return tensorFrom(
      name.includes("BFLOAT16") && stored.type === "U16" ? { ...stored, type: "BF16" } : stored,
      () => {},
    );
  });
}

/**
 * "passed", or else "refused" (by an `InputError`), "crashed" or "wrong", and why. The tolerance is that of ONNX's own runner,
 * or bfloat16's precision.
 */
export async function outcomeOf(name, move = (tree) => tree) {
  let outputs;
  try {
    const net = await loadOnnx(join(NODE_CASES, name, "model.onnx"));
    const inputs = await move(caseTensors(name, "input"));
    outputs = Object.values(net.run(Object.fromEntries(net.inputs.map(({ name }, i) => [name, inputs[i]]))));
  } catch (error) {
    return [error instanceof InputError ? "refused" : "crashed", error.message];
  }
  try {
    for (const [i, expected] of caseTensors(name, "output").entries()) {
      if (String(outputs[i].shape) !== String(expected.shape)) {
        throw new Error(`expected [${expected.shape}], got [${outputs[i].shape}]`);
      }
      assertClose(
        Array.from(await outputs[i].read(), (value) => value + 0),
        expected,
        name.includes("to_BFLOAT16") ? 2 ** -7 : 1e-3,
        1e-6,
      );
    }
    return ["passed"];
  } catch (error) {
    return ["wrong", error.message];
  }
}

const each = (number, values) => values.flatMap((value) => field(number, value));
const bytesOf = (array) => [new Uint8Array(array.buffer)];
const TYPES = { Float32Array: 1, Uint8Array: 2, Int8Array: 3, Int32Array: 6, BigInt64Array: 7, Uint16Array: 10 };

/** A Uint16Array holds the bits of float16. With `external`, the values are in that file instead. */
export function initialiser(name, shape, values, external) {
  const entries = Object.entries(external ?? {}).map(([key, value]) => [...field(1, key), ...field(2, String(value))]);
  return [
    ...each(1, shape),
    ...field(2, TYPES[values.constructor.name]),
    ...field(8, name),
    ...external ? each(13, entries) : field(9, bytesOf(values)),
  ];
}

/** An attribute is a whole number, a string, a list of either, `{ float }`, `{ floats }` or `{ graph }`. */
export function node(operator, inputs, outputs, attributes = {}) {
  const valueOf = (value) => {
    if (typeof value === "number") return [...field(3, value), ...field(20, 2)];
    if (typeof value === "string") return [...field(4, value), ...field(20, 3)];
    if (typeof value[0] === "string") return [...each(9, value), ...field(20, 8)];
    if (value.floats) return [...field(7, bytesOf(Float32Array.from(value.floats))), ...field(20, 6)];
    if (Array.isArray(value)) return [...each(8, value), ...field(20, 7)];
    return value.graph
      ? [...field(6, value.graph), ...field(20, 5)]
      : [Uint8Array.of(21), ...bytesOf(Float32Array.of(value.float)), ...field(20, 1)];
  };
  const [, domain = "", name] = operator.match(/^(?:(.*)\.)?(\w+)$/);
  const encoded = Object.entries(attributes).map(([key, value]) => [...field(1, key), ...valueOf(value)]);
  return [
    ...each(1, inputs),
    ...each(2, outputs),
    ...field(3, `the ${outputs[0]}`),
    ...field(4, name),
    ...each(5, encoded),
    ...field(7, domain),
  ];
}

/** An input is its name, or that with its element type and its shape. */
export function graph(inputs, outputs, nodes, initialisers = []) {
  const declared = (port) => {
    const [name, type, shape] = [port].flat();
    const dims = shape?.map((length) => length === null ? field(2, "free") : field(1, length));
    return [
      ...field(1, name),
      ...type ? field(2, field(1, [...field(1, type), ...dims ? field(2, each(1, dims)) : []])) : [],
    ];
  };
  return [
    ...each(1, nodes),
    ...field(2, "graph"),
    ...each(5, initialisers),
    ...each(11, inputs.map(declared)),
    ...each(12, outputs.map(declared)),
  ];
}

export const model = (...parts) => modelAt(17, ...parts);

export function modelAt(opset, ...parts) {
  const opsets = [field(2, opset), [...field(1, "com.microsoft"), ...field(2, 1)]];
  return joinBytes([...field(1, 8), ...field(7, graph(...parts)), ...each(8, opsets)]);
}

export const [FLOAT, INT32, INT64, BOOL] = [1, 6, 7, 9];

export const floats = (name, x) => initialiser(name, x.shape, Float32Array.from(x.data()));
export const int64s = (name, values, shape = [values.length]) =>
  initialiser(name, shape, BigInt64Array.from(values, BigInt));

/** Each value within this fraction of the largest that is expected. */
export async function assertNear(actual, expected, fraction, what) {
  assertClose(actual.shape, expected.shape, 0, 0, `the shape of ${what}`);
  assertClose(await actual.read(), expected, 0, fraction * expected.abs().max().item(), what);
}

/** From lines such as "y = Add x w; z = Neg y", where "-" is an input that is left out. `attributes` are by operator. */
export const nodesFrom = (text, attributes = {}) =>
  text.split("; ").map((line) => {
    const [outputs, [operator, ...inputs]] = line.split(" = ").map((side) => side.split(" "));
    return node(operator, inputs.map((name) => name === "-" ? "" : name), outputs, attributes[operator]);
  });
