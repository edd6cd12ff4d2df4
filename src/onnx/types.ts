// The element type of each value, where the file does not declare it. Tensors cannot say, as several types run as one.

import { type Graph, type Node, subgraphsOf } from "./graph.ts";
import { ELEMENTS } from "./schema.ts";
import type { Stored } from "./stored.ts";

/** Each output's type, or the position of the input that has it. The last stands for any more, and the default is input 0's. */
const RESULTS: readonly [operators: RegExp, ...types: (string | number)[]][] = [
  [/^(Equal|Less|Greater|IsNaN|IsInf)/, "BOOL"],
  [/^(Shape|Size|ArgM..|NonZero|NonMaxSuppression|SequenceLength)$/, "I64"],
  [/^(MatMul|Conv)Integer$/, "I32"],
  [/^(Where|CastLike|DequantizeLinear)$/, 1],
  [/^(OneHot|QuantizeLinear)$|MatMulIntegerToFloat/, 2],
  [/^QLinear/, 7],
  [/QLinear(Concat|Where)/, 1],
  [/QAttention/, 2],
  [/^(TopK|MaxPool)$/, 0, "I64"],
  [/^Dropout$/, 0, "BOOL"],
  [/^DynamicQuantizeLinear$/, "U8", "F32", "U8"],
  [/^LayerNormalization$/, 0, "F32"],
  [/EmbedLayerNormalization/, 2, "I32", 2],
  [/GatherBlockQuantized/, 2],
  [/QGemm/, 8],
];

function typeOf(node: Node, output: number): string | undefined {
  const { operator, inputs, attributes } = node;
  const [body] = subgraphsOf(node);
  if (body) return body.outputs[operator === "Loop" ? output + 1 : output]?.type;
  const code = attributes.get("to") || attributes.get("dtype") || attributes.get("output_dtype");
  if (code) return ELEMENTS[code as number] || undefined;
  if (operator === "ConstantOfShape") return (attributes.get("value") as Stored | undefined)?.type ?? "F32";
  if (operator === "QuantizeLinear" && !inputs[2]) return "U8";
  if (operator.endsWith("QGemm") && !inputs[8]) return "F32";
  const [, ...types] = RESULTS.find(([operators]) => operators.test(operator)) ?? [, 0];
  const type = types[output] ?? types.at(-1);
  return typeof type === "string" ? type : inputs[type]?.type;
}

/** Its nodes must be in order, and its constants found. */
export function inferTypes({ nodes }: Graph): void {
  for (const node of nodes) {
    const fed = node.inputs.map((input) => input?.type);
    if (node.operator === "Loop") fed.splice(0, 2, "I64", "BOOL");
    for (const body of subgraphsOf(node)) {
      body.inputs.forEach((value, i) => value.type ??= fed[i]);
      inferTypes(body);
    }
    node.outputs.forEach((value, i) => value.type ??= typeOf(node, i));
  }
}
