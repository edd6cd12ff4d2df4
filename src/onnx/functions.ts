// A model's own functions. Each call is written out as the function's nodes, before the graph is read.

import { joinBytes } from "../bytes/pieces.ts";
import { fail } from "../errors.ts";
import { type Encoded, field, Message } from "./protobuf.ts";
import { ATTRIBUTE, FUNCTION, GRAPH, NODE, TENSOR, VALUE_INFO } from "./schema.ts";

const MAX_DEPTH = 32;
const MAX_NODES = 1 << 18;

/** The fields of a graph that have a name of their own, and where they have it. */
const NAMED = [
  [GRAPH.initialiser, TENSOR.name],
  ...[GRAPH.input, GRAPH.output, GRAPH.valueInfo].map((number) => [number, VALUE_INFO.name]),
];

/** `message`, with other contents in the fields that have these numbers. */
function edited(message: Message, changes: Record<number, readonly (string | Message)[]>): Message {
  const fields: Encoded = Object.entries(changes).flatMap(([number, values]) =>
    values.flatMap((value) => field(+number, typeof value === "string" ? value : [value.bytes]))
  );
  return new Message(joinBytes([message.without(...Object.keys(changes).map(Number)), ...fields]));
}

/** The nodes of `definition`, with the names and the attributes of `call`. */
function bodyOf(definition: Message, call: Message): Message[] {
  const [inputs, outputs] = [NODE.input, NODE.output].map((number) => call.texts(number));
  const names = new Map([
    ["", ""],
    ...definition.texts(FUNCTION.input).map((name, i) => [name, inputs[i] ?? ""] as const),
    ...definition.texts(FUNCTION.output).flatMap((name, i) => outputs[i] ? [[name, outputs[i]] as const] : []),
  ]);
  // No other call has this output.
  const local = (name: string) => `${outputs.find(Boolean)}/${name}`;
  const renamed = (name: string) => names.get(name) ?? local(name);
  const settings = new Map(
    [...definition.messages(FUNCTION.default), ...call.messages(NODE.attribute)]
      .map((attribute) => [attribute.text(ATTRIBUTE.name), attribute]),
  );

  const boundGraph = (graph: Message) =>
    edited(graph, {
      [GRAPH.node]: graph.messages(GRAPH.node).map(boundNode),
      ...Object.fromEntries(NAMED.map(([number, name]) => [
        number,
        graph.messages(number).map((part) => edited(part, { [name]: [renamed(part.text(name))] })),
      ])),
    });

  const boundAttribute = (attribute: Message): Message | [] => {
    const reference = attribute.text(ATTRIBUTE.reference);
    if (!reference) {
      return edited(attribute, { [ATTRIBUTE.graph]: attribute.messages(ATTRIBUTE.graph).map(boundGraph) });
    }
    const setting = settings.get(reference);
    return setting ? edited(setting, { [ATTRIBUTE.name]: attribute.texts(ATTRIBUTE.name) }) : [];
  };

  const boundNode = (node: Message): Message =>
    edited(node, {
      [NODE.input]: node.texts(NODE.input).map(renamed),
      [NODE.output]: node.texts(NODE.output).map(renamed),
      [NODE.name]: node.texts(NODE.name).filter(Boolean).map(local),
      [NODE.attribute]: node.messages(NODE.attribute).flatMap(boundAttribute),
    });

  return definition.messages(FUNCTION.node).map(boundNode);
}

const keyOf = (message: Message, ...numbers: number[]) => numbers.map((number) => message.text(number)).join(":");

/** Gives the function that writes out every call among some nodes. */
export function inliner(functions: readonly Message[]): (nodes: Message[]) => Message[] {
  const definitions = new Map(functions.map((f) => [keyOf(f, FUNCTION.domain, FUNCTION.name, FUNCTION.overload), f]));
  let count = 0;
  const inlined = (nodes: Message[], depth = 0): Message[] =>
    nodes.flatMap((node) => {
      const definition = definitions.get(keyOf(node, NODE.domain, NODE.operator, NODE.overload));
      if (!definition) return node;
      count += definition.parts(FUNCTION.node).length;
      if (depth >= MAX_DEPTH || count > MAX_NODES) {
        fail("loadOnnx", `its functions are past the limit of ${MAX_DEPTH} levels, or of ${MAX_NODES} nodes in all`);
      }
      return inlined(bodyOf(definition, node), depth + 1);
    });
  return functions.length > 0 ? inlined : (nodes) => nodes;
}
