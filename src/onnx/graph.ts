// A model's graph as the file has it, with each name resolved to the value that it means.

import type { DType } from "../backend/dtype.ts";
import { describe, fail, InputError } from "../errors.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { damaged, type Encoded, field, type Message } from "./protobuf.ts";
import { ATTRIBUTE, ATTRIBUTE_KINDS, elementName, GRAPH, NODE, TENSOR, TYPE, VALUE_INFO } from "./schema.ts";
import { readStored, type Stored } from "./stored.ts";

/** Graphs within the nodes of graphs. */
const MAX_NESTING = 32;

/** An input or an output of a model. */
export interface OnnxPort {
  /** Its name in the file. */
  readonly name: string;
  /** With null for a free axis. It is itself null if the file does not say. */
  readonly shape: readonly (number | null)[] | null;
  /** The type that it has here, or null if the file does not say. */
  readonly dtype: DType | null;
}

export class Value {
  producer?: Node;
  /** The nodes that read it. An output of a graph has null among them. */
  uses: (Node | null)[] = [];
  stored?: Stored;
  /** If it is known before the model runs. */
  constant?: Tensor;
  /** Its element type and shape, as far as the file declares them, and that declaration. */
  type?: string;
  shape?: OnnxPort["shape"];
  declaration?: Uint8Array;
  /** Why it cannot be had, which matters only if the outputs need it. */
  refusal?: InputError;
  /** Whether it may be out of range, as long as a Where does not choose it. */
  isDroppable?: boolean;

  constructor(readonly name: string) {}
}

export type Attribute = number | string | number[] | string[] | Stored | Graph;

export interface Node {
  /** With its domain first, unless that is ONNX's own. */
  readonly operator: string;
  readonly name: string;
  readonly opset: number;
  /** Undefined where an optional one is left out. */
  readonly inputs: readonly (Value | undefined)[];
  readonly outputs: readonly Value[];
  readonly attributes: ReadonlyMap<string, Attribute>;
  /** Its fields as they were, but for the attributes that hold a graph or a tensor. */
  readonly encoded: Encoded;
}

export class Graph {
  inputs: Value[] = [];
  outputs: Value[] = [];
  initialisers: Value[] = [];
  /** Initialisers that are listed as inputs too, so that a call may replace them. */
  defaults: Value[] = [];
  nodes: Node[] = [];
  /** What it uses of the graphs round it. */
  captured: Value[] = [];
  readonly values = new Map<string, Value>();

  /** `encoded` is its other fields. */
  constructor(readonly encoded: Uint8Array, readonly outer?: Graph) {}

  define(name: string): Value {
    if (this.values.has(name)) damaged(`${describe(name)} is defined twice`);
    const value = new Value(name);
    if (name !== "") this.values.set(name, value);
    return value;
  }

  find(name: string): Value {
    return this.values.get(name) ?? this.outer?.find(name) ?? damaged(`${describe(name)} is used, and never defined`);
  }
}

export const showNode = ({ operator, name, outputs }: Node): string =>
  `${operator} node ${describe(name || outputs[0]?.name)}`;

export const subgraphsOf = (node: Node): Graph[] =>
  [...node.attributes.values()].filter((value) => value instanceof Graph);

/** All that must be known before it runs. */
export function needsOf(node: Node): Value[] {
  return [
    ...node.inputs.filter((value) => value !== undefined),
    ...subgraphsOf(node).flatMap(({ captured }) => captured),
  ];
}

/** It and the graphs inside it. */
export function graphsIn(graph: Graph): Graph[] {
  return [graph, ...graph.nodes.flatMap(subgraphsOf).flatMap(graphsIn)];
}

/** Keeps what `read` throws for when one of `values` turns out to be needed, as a cut may leave them out. */
function ifNeeded(values: readonly Value[], read: () => void): void {
  try {
    read();
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    for (const value of values) value.refusal ??= error;
  }
}

function declare(value: Value, info: Message, isPort: boolean): Value {
  ifNeeded([value], () => readDeclaration(value, info, isPort));
  return value;
}

function readDeclaration(value: Value, info: Message, isPort: boolean): void {
  const type = info.message(VALUE_INFO.type);
  const tensor = type?.message(TYPE.tensor);
  if (isPort && type && type.bytes.length > 0 && !tensor) {
    fail(
      "loadOnnx",
      `${describe(value.name)} is a sequence, a map or optional, and a model takes and gives only tensors`,
    );
  }
  const element = tensor?.int(TYPE.element);
  const lengthOf = (dim: Message) => dim.int(TYPE.length)! > 0 ? dim.int(TYPE.length)! : null;
  if (element) value.type ??= elementName(`loadOnnx: ${describe(value.name)}`, element);
  value.shape = tensor?.message(TYPE.shape)?.messages(TYPE.dim).map(lengthOf);
  value.declaration = info.bytes.slice();
}

export class GraphReader {
  /** `opsets` has each domain's version, and `inlined` writes out the calls of the model's functions. */
  constructor(readonly opsets: ReadonlyMap<string, number>, readonly inlined: (nodes: Message[]) => Message[]) {}

  read(message: Message, outer?: Graph, depth = 0): Graph {
    if (depth > MAX_NESTING) fail("loadOnnx", `its graphs are nested past the limit of ${MAX_NESTING} levels`);
    if (message.parts(GRAPH.sparseInitialiser).length > 0) fail("loadOnnx", "sparse initialisers are not supported");
    const graph = new Graph(message.without(...Object.values(GRAPH)), outer);
    graph.initialisers = message.messages(GRAPH.initialiser).map((tensor) => {
      const value = graph.define(tensor.text(TENSOR.name));
      ifNeeded([value], () => value.type = (value.stored = readStored(tensor)).type);
      return value;
    });
    for (const info of message.messages(GRAPH.input)) {
      const name = info.text(VALUE_INFO.name);
      const isDefault = graph.values.has(name) && !graph.inputs.includes(graph.find(name));
      (isDefault ? graph.defaults : graph.inputs).push(
        declare(isDefault ? graph.find(name) : graph.define(name), info, !outer),
      );
    }
    // Every output is defined first, as files do not always list their nodes in order.
    const nodes = this.inlined(message.messages(GRAPH.node));
    const outputs = nodes.map((node) => node.texts(NODE.output).map((name) => graph.define(name)));
    graph.nodes = nodes.map((node, i) => this.#readNode(node, outputs[i], graph, depth));
    for (const info of message.messages(GRAPH.valueInfo)) {
      const value = graph.values.get(info.text(VALUE_INFO.name));
      if (value?.producer) declare(value, info, false);
    }
    graph.outputs = message.messages(GRAPH.output).map((info) => {
      const value = graph.find(info.text(VALUE_INFO.name));
      return graph.inputs.includes(value) ? value : declare(value, info, !outer);
    });
    if (outer) arrange(graph);
    return graph;
  }

  #readNode(message: Message, outputs: Value[], graph: Graph, depth: number): Node {
    const domain = message.text(NODE.domain).replace(/^ai\.onnx$/, "");
    const attributes = new Map<string, Attribute>();
    const encoded = [message.without(NODE.attribute)];
    const readAttribute = (attribute: Message) => {
      const value = this.#readAttribute(attribute, graph, depth, outputs[0]?.name);
      attributes.set(attribute.text(ATTRIBUTE.name), value);
      if (typeof value !== "object" || Array.isArray(value)) {
        encoded.push(...field(NODE.attribute, [attribute.bytes.slice()]));
      }
    };
    ifNeeded(outputs, () => message.messages(NODE.attribute).forEach(readAttribute));
    const node = {
      operator: (domain && `${domain}.`) + message.text(NODE.operator),
      name: message.text(NODE.name),
      opset: this.opsets.get(domain) ?? 1,
      inputs: message.texts(NODE.input).map((name) => name === "" ? undefined : graph.find(name)),
      outputs,
      attributes,
      encoded,
    };
    for (const value of outputs) value.producer = node;
    return node;
  }

  #readAttribute(message: Message, graph: Graph, depth: number, output = ""): Attribute {
    const part = (number: number) => message.message(number) ?? damaged("an attribute has no value");
    switch (message.int(ATTRIBUTE.kind)) {
      case ATTRIBUTE_KINDS.float:
        return message.floats(ATTRIBUTE.float).at(-1) ?? 0;
      case ATTRIBUTE_KINDS.int:
        return message.int(ATTRIBUTE.int) ?? 0;
      case ATTRIBUTE_KINDS.text:
        return message.text(ATTRIBUTE.text);
      case ATTRIBUTE_KINDS.tensor:
        return readStored(part(ATTRIBUTE.tensor), output);
      case ATTRIBUTE_KINDS.graph:
        return this.read(part(ATTRIBUTE.graph), graph, depth + 1);
      case ATTRIBUTE_KINDS.floats:
        return message.floats(ATTRIBUTE.floats);
      case ATTRIBUTE_KINDS.ints:
        return message.ints(ATTRIBUTE.ints);
      case ATTRIBUTE_KINDS.texts:
        return message.texts(ATTRIBUTE.texts);
    }
    return fail(
      "loadOnnx",
      `the attribute ${describe(message.text(ATTRIBUTE.name))} ` +
        `of ${describe(output)} is of a kind that is not supported`,
    );
  }
}

/** Keeps only what the outputs need, with each node after those that it reads. */
export function arrange(graph: Graph): void {
  const isOwn = (value: Value) => graph.values.get(value.name) === value;
  const needed = new Set<Value>();
  const ordered = new Set<Node>();
  const entered = new Set<Node>();
  // Depth first, on a stack of its own, as a graph can be far deeper than JavaScript's.
  const pending: (Value | Node)[] = graph.outputs.toReversed();
  for (let next = pending.pop(); next; next = pending.pop()) {
    if (!(next instanceof Value)) {
      ordered.add(next);
      continue;
    }
    if (next.refusal && isOwn(next)) throw next.refusal;
    needed.add(next);
    const node = isOwn(next) ? next.producer : undefined;
    if (!node || ordered.has(node)) continue;
    if (entered.has(node)) damaged(`the graph has a cycle through ${showNode(node)}`);
    entered.add(node);
    pending.push(node);
    for (const value of needsOf(node).reverse()) pending.push(value);
  }
  graph.nodes = [...ordered];
  graph.captured = [...needed].filter((value) => !isOwn(value));
  graph.initialisers = graph.initialisers.filter((value) => needed.has(value));
  graph.defaults = graph.defaults.filter((value) => needed.has(value));
}

export function noteUses(graphs: readonly Graph[]): void {
  for (const { nodes, outputs } of graphs) {
    for (const node of nodes) for (const value of new Set(node.inputs)) value?.uses.push(node);
    for (const value of outputs) value.uses.push(null);
  }
}
