// An ONNX graph that is being written. Equal nodes and small constants are written once, and unused ones not at all.

import { type DType, type TypedArray } from "../../backend/dtype.ts";
import type { Shape } from "../../backend/view.ts";
import { type Encoded, field } from "../protobuf.ts";
import { ATTRIBUTE, ATTRIBUTE_KINDS, elementCode, GRAPH, MODEL, NODE, OPSET, TYPE, VALUE_INFO } from "../schema.ts";
import { encodeStored } from "../stored.ts";
import { isFixed, type Size, Sizes } from "./sizes.ts";

/** A tensor of the traces, by its name in the graph. */
export interface Value {
  readonly name: string;
  readonly dtype: DType;
  readonly shape: readonly Size[];
  /** If it is a constant. */
  readonly values?: TypedArray;
}

/** A value or its name, or nothing for an input that is left out. */
export type Operand = Value | string | null | undefined;

/** A number is an integer, unless its name is among `FLOATS`. */
export type Attributes = Readonly<Record<string, number | string | readonly number[] | readonly string[]>>;

/** An input or an output. An axis has a length, or a name if it is free. */
export interface Port {
  readonly name: string;
  readonly dtype: DType;
  readonly axes: readonly (number | string)[];
}

/** Inside a graph all integers are int64, which every operator on indices and shapes takes. */
const TYPES = { bool: "BOOL", uint8: "I64", int32: "I64", float32: "F32", float64: "F64" };
export const portType = (dtype: DType): string => dtype === "uint8" ? "U8" : TYPES[dtype];

const FLOATS = ["epsilon", "alpha", "beta"];
const IR_VERSION = 9;
const OPSETS = { "": 20, "com.microsoft": 1 };
/** The numbers of the fields that are only written. */
const [MODEL_IR_VERSION, MODEL_PRODUCER, GRAPH_NAME, AXIS_NAME] = [1, 2, 2, 2];
/** Constants up to this size are compared, to be shared. */
const MAX_SHARED = 256;

const bytesOf = ({ buffer, byteOffset, byteLength }: ArrayBufferView) => new Uint8Array(buffer, byteOffset, byteLength);
const nameOf = (x: Operand) => typeof x === "string" ? x : x?.name ?? "";

function encodeAttribute([name, value]: [string, Attributes[string]]): Encoded {
  const items = [value].flat();
  const single = typeof items[0] === "string" ? "text" : FLOATS.includes(name) ? "float" : "int";
  const kind = Array.isArray(value) ? `${single}s` as const : single;
  const encode = (item: number | string) =>
    single === "float"
      ? [Uint8Array.of(8 * ATTRIBUTE.float + 5), bytesOf(Float32Array.of(item as number))]
      : field(ATTRIBUTE[kind], item);
  return [...field(ATTRIBUTE.name, name), ...items.flatMap(encode), ...field(ATTRIBUTE.kind, ATTRIBUTE_KINDS[kind])];
}

function encodePort({ name, dtype, axes }: Port): Encoded {
  const dims = axes.flatMap((axis) => field(TYPE.dim, field(isFixed(axis) ? TYPE.length : AXIS_NAME, axis)));
  const tensor = [...field(TYPE.element, elementCode(portType(dtype))), ...field(TYPE.shape, dims)];
  return [...field(VALUE_INFO.name, name), ...field(VALUE_INFO.type, field(TYPE.tensor, tensor))];
}

/** A node or an initialiser. */
interface Entry {
  readonly inputs: readonly string[];
  readonly outputs: readonly string[];
  readonly domain?: string;
  encode(): Encoded;
}

export class Builder {
  readonly sizes: Sizes = new Sizes(this);
  readonly #entries: Entry[] = [];
  readonly #shared = new Map<string, string[]>();

  /** `names` are those that are taken. */
  constructor(readonly names: Set<string>) {}

  /** What `make` gave the first time that it was asked for by this key. */
  once(key: unknown, make: () => string[]): string[] {
    const text = JSON.stringify(key);
    if (!this.#shared.has(text)) this.#shared.set(text, make());
    return this.#shared.get(text)!;
  }

  #fresh(wanted: string): string {
    let name = wanted;
    for (let count = this.names.size; this.names.has(name); count++) name = `${wanted}_${count}`;
    this.names.add(name);
    return name;
  }

  /** A node with these `outputs`, whose attributes are encoded already. Any operator but ONNX's own has its domain first. */
  node(operator: string, operands: readonly Operand[], attributes: readonly Encoded[], outputs: string[]): string[] {
    const inputs = operands.slice(0, operands.findLastIndex(Boolean) + 1).map(nameOf);
    const domain = operator.replace(/\.?\w+$/, "");
    const fields = [
      ...inputs.map((name) => field(NODE.input, name)),
      ...outputs.map((name) => field(NODE.output, name)),
      field(NODE.operator, operator.split(".").at(-1)!),
      ...attributes.map((attribute) => field(NODE.attribute, attribute)),
      domain ? field(NODE.domain, domain) : [],
    ];
    this.#entries.push({ inputs, outputs, domain, encode: () => field(GRAPH.node, fields.flat()) });
    return outputs;
  }

  /** The `count` outputs of an operator. */
  several(operator: string, inputs: readonly Operand[], attributes: Attributes | Encoded[], count: number): string[] {
    const encoded = Array.isArray(attributes) ? attributes : Object.entries(attributes).map(encodeAttribute);
    const outputs = () => Array.from({ length: count }, () => this.#fresh(operator));
    return this.once(
      [operator, inputs.map(nameOf), attributes, count],
      () => this.node(operator, inputs, encoded, outputs()),
    );
  }

  op(operator: string, inputs: readonly Operand[], attributes: Attributes = {}): string {
    return this.several(operator, inputs, attributes, 1)[0];
  }

  /** `type` is as in safetensors. The `contents` are asked for only if something reads it. */
  initialiser(wanted: string, type: string, shape: Shape, contents: () => ArrayBufferView): string {
    const name = this.#fresh(wanted);
    const encode = () => field(GRAPH.initialiser, encodeStored({ name, type, shape }, bytesOf(contents())));
    this.#entries.push({ inputs: [], outputs: [name], encode });
    return name;
  }

  /** A weight has its `path`. */
  constant(values: TypedArray | readonly number[], shape: Shape, dtype: DType, path?: string): string {
    const contents = () => {
      if (TYPES[dtype] === "I64") return BigInt64Array.from(values, BigInt);
      if (ArrayBuffer.isView(values)) return values;
      return new (dtype === "bool" ? Uint8Array : dtype === "float32" ? Float32Array : Float64Array)(values);
    };
    const make = () => [this.initialiser(path ?? "constant", TYPES[dtype], shape, contents)];
    if (path || values.length > MAX_SHARED) return make()[0];
    return this.once([TYPES[dtype], shape, bytesOf(contents()).join()], make)[0];
  }

  scalar(value: Size, dtype: DType = "int32"): string {
    if (isFixed(value)) return this.constant([value], [], dtype);
    if (dtype === "float32" || dtype === "float64") return this.sizes.fraction(value, dtype);
    return this.cast({ name: this.sizes.integer(value), dtype: "int32" }, dtype);
  }

  list(values: readonly Size[], dtype: DType = "int32"): string {
    if (values.every(isFixed)) return this.constant(values, [values.length], dtype);
    const single = (value: Size) =>
      isFixed(value) ? this.list([value], dtype) : this.unsqueeze(this.scalar(value, dtype), 0);
    return this.op("Concat", values.map(single), { axis: 0 });
  }

  /** A value that has the type already is left alone. A mere name is always cast. */
  cast(x: Pick<Value, "name" | "dtype"> | string, dtype: DType): string {
    if (typeof x !== "string" && TYPES[x.dtype] === TYPES[dtype]) return x.name;
    return this.op("Cast", [typeof x === "string" ? x : x.name], { to: elementCode(TYPES[dtype]) });
  }

  /** slope·x + offset */
  scaled(x: string, slope: Size, offset: Size, dtype: DType = "int32"): string {
    const product = slope === 1 ? x : this.op("Mul", [x, this.scalar(slope, dtype)]);
    return offset === 0 ? product : this.op("Add", [product, this.scalar(offset, dtype)]);
  }

  /** 0, 1 and so on, as int64. */
  range(count: Size): string {
    return this.op("Range", [this.scalar(0), this.scalar(count), this.scalar(1)]);
  }

  unsqueeze(x: Operand, ...axes: number[]): string {
    return axes.length > 0 ? this.op("Unsqueeze", [x, this.list(axes)]) : nameOf(x);
  }

  /** A length of 0 means 0. */
  reshape(x: Operand, shape: readonly Size[]): string {
    return this.op("Reshape", [x, this.list(shape)], { allowzero: 1 });
  }

  full(shape: readonly Size[], value: Size, dtype: DType): string {
    const element = this.scalar(value, dtype);
    return shape.length > 0 ? this.op("Expand", [element, this.list(shape)]) : element;
  }

  /** The whole file. */
  encode(inputs: readonly Port[], outputs: readonly Port[]): Encoded {
    const needed = new Set(outputs.map(({ name }) => name));
    const entries = this.#entries.toReversed().filter((entry) => {
      const isNeeded = entry.outputs.some((name) => needed.has(name));
      if (isNeeded) entry.inputs.forEach((name) => needed.add(name));
      return isNeeded;
    }).reverse();
    const graph = [
      field(GRAPH_NAME, "model"),
      ...entries.map((entry) => entry.encode()),
      ...inputs.map((port) => field(GRAPH.input, encodePort(port))),
      ...outputs.map((port) => field(GRAPH.output, encodePort(port))),
    ];
    const opsets = Object.entries(OPSETS).filter(([domain]) => entries.some((entry) => entry.domain === domain));
    return [
      field(MODEL_IR_VERSION, IR_VERSION),
      field(MODEL_PRODUCER, "Fluxion"),
      ...opsets.map(([domain, version]) =>
        field(MODEL.opset, [...field(OPSET.domain, domain), ...field(OPSET.version, version)])
      ),
      field(MODEL.graph, graph.flat()),
    ].flat();
  }
}

/** What an op is told besides its arguments: the graph, and the types and shapes of its results. */
export interface Site {
  readonly g: Builder;
  readonly y: Omit<Value, "name">;
  readonly results: readonly Omit<Value, "name">[];
}
