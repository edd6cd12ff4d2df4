// Finds a graph's constants, wherever the file keeps them, and follows them to their uses.

import { isFloat } from "../backend/dtype.ts";
import { describe, fail } from "../errors.ts";
import { isPlainObject } from "../realms.ts";
import type { Graph, Node, Value } from "./graph.ts";
import { dtypeOf, RANGES } from "./schema.ts";
import { type Stored, storedFrom } from "./stored.ts";

/** The data of a Constant node, or a copy for an Identity, by which PyTorch shares parameters that start out equal. */
function storedBy({ operator, inputs: [source], outputs: [output], attributes }: Node): Stored | undefined {
  if (
    operator === "Identity" && source?.stored && (isFloat(dtypeOf(source.stored.type)) || source.stored.type in RANGES)
  ) {
    return { ...source.stored, name: output.name };
  }
  if (operator !== "Constant") return undefined;
  const [[kind, value] = []] = attributes;
  if (kind === "value" && isPlainObject(value)) return value as unknown as Stored;
  const isNumbers = /^value_(int|float)s?$/.test(kind!) && [value].flat().every((item) => typeof item === "number");
  if (isNumbers) return storedFrom(output.name, value as number[], kind!.includes("int") ? "I64" : "F32");
  return fail("loadOnnx", `the constant ${describe(output.name)} is not numbers`);
}

/** Gives each constant its `stored`, and lists them. */
export function findConstants(graphs: readonly Graph[]): Value[] {
  return graphs.flatMap(({ initialisers, nodes }) => [
    ...initialisers,
    ...nodes.flatMap((node) => {
      const stored = storedBy(node);
      return stored ? Object.assign(node.outputs[0], { stored, type: stored.type }) : [];
    }),
  ]);
}

/** The tensors in the attributes of nodes that are not themselves constants. */
export function attributeTensors(graphs: readonly Graph[]): Stored[] {
  const nodes = graphs.flatMap(({ nodes }) => nodes).filter(({ outputs }) => !outputs[0].stored);
  return nodes.flatMap(({ attributes }) => [...attributes.values()].filter(isPlainObject) as unknown as Stored[]);
}

/** Operators that pass on the values of their first input, once each. */
export const VIEWS = "Identity Cast CastLike Reshape Flatten Transpose Squeeze Unsqueeze Slice Split".split(" ");

/** A node, and the position of one of its inputs. */
export type Use = readonly [node: Node, position: number];

/** The values that go on to hold what this use reads, or undefined if it ends there. */
export type Onward = (...use: Use) => readonly Value[] | undefined;

export const carried: Onward = ({ operator, outputs }, position) =>
  operator === "Concat" || (position === 0 && [...VIEWS, "Expand", "Tile"].includes(operator)) ? outputs : undefined;

/** The uses that do something with it. Null is an output of a graph, unless `exits` says where that leads. */
export function destinationsOf(start: Value, onward = carried, exits?: ReadonlyMap<Value, Value>): (Use | null)[] {
  const reached = new Set([start]);
  const found: (Use | null)[] = [];
  for (const value of reached) {
    for (const node of value.uses) {
      if (!node && exits?.has(value)) reached.add(exits.get(value)!);
      else if (!node) found.push(null);
      if (!node || node.outputs[0].stored) continue;
      for (const [position, input] of node.inputs.entries()) {
        const next = input === value ? onward(node, position) : [];
        if (next) next.forEach((output) => reached.add(output));
        else found.push([node, position]);
      }
    }
  }
  return found;
}

/** Exporters write the largest int64 for "to the end" and "for ever", where the largest int32 does as well. */
export function isOnlyABound(value: Value): boolean {
  const bounds: Record<string, readonly number[]> = { Slice: [1, 2], Loop: [0], Clip: [1, 2] };
  return destinationsOf(value).every((place) => place && bounds[place[0].operator]?.includes?.(place[1]));
}
