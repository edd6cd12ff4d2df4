// Handing a model back as a folder that Python loads, and transformers.js if asked.
import { checkChoice, checkOptions, describe, fail } from "../errors.ts";
import { type FolderContents, writeFolder } from "../hub/write.ts";
import { mergeLora } from "../nn/layers/lora.ts";
import { dispose } from "../tensor/handle.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { amendedJson } from "./json.ts";
import { type Handover, Pretrained } from "./model.ts";
import { unprefixed, weightsIn } from "./names.ts";
import { exportable, ONNX_PATHS, withOnnx } from "./onnx_files.ts";

const OPERATION = "savePretrained";

/** A tied weight is written once, under its first name. */
function checkpointOf(model: Pretrained, { ending }: Handover): Record<string, Tensor> {
  const { family, spare } = model.origin;
  const hasHead = ending !== "Model";
  const named = new Map<Tensor, string>();
  for (const [{ path, names: [name] }, weight] of weightsIn(model)) {
    if (name === undefined) {
      fail(OPERATION, `a ${family.architecture} has no place for ${path}; to keep a changed model, use save`);
    }
    if (!named.has(weight)) named.set(weight, name);
  }
  const entries = Array.from(named, ([weight, name]) => {
    const plain = unprefixed(model, name);
    return [hasHead ? name : plain, family.transposed?.test(plain) ? weight.T : weight];
  });
  // transformers' models with a head have no pooler, unless the head uses it.
  const kept = [...spare].filter(([name]) => !hasHead || !name.startsWith("pooler."));
  return Object.fromEntries([...entries, ...kept.map(([name, x]) => [hasHead ? `${family.prefix}.${name}` : name, x])]);
}

function configOf({ origin }: Pretrained, { ending, settings }: Handover): string {
  const architectures = [origin.family.architecture + ending];
  const restated = origin.family.restated?.(origin.config);
  const types = { dtype: "float32", torch_dtype: "float32" };
  return amendedJson(origin.files.texts.get("config.json")!, { architectures, ...types, ...restated, ...settings });
}

function filesOf(model: Pretrained): FolderContents {
  const merged = mergeLora(model);
  const handover = merged.handover();
  return {
    weights: { ...handover.weights, model: checkpointOf(merged, handover) },
    texts: new Map(model.origin.files.texts).set("config.json", configOf(merged, handover)),
    stale: Object.values(ONNX_PATHS),
  };
}

/** The options of `savePretrained`. */
export interface SavePretrainedOptions {
  /**
   * Also writes `onnx/model.onnx`, so that transformers.js runs the folder. For a compact model the file stays small, and is
   * `model_quantized.onnx` or `model_q4.onnx`. Default false.
   */
  onnx?: boolean;
}

/**
 * Writes a model from `loadPretrained` to `folder`, in float32, with its tokeniser and settings. transformers and
 * sentence-transformers load it, and so does `loadPretrained`. Adapters are merged into the weights. An ONNX file that an
 * earlier save left is removed, as it has the old weights.
 */
export async function savePretrained(
  folder: string | URL,
  model: Pretrained,
  options: SavePretrainedOptions = {},
): Promise<void> {
  if (!(model instanceof Pretrained)) {
    fail(
      OPERATION,
      `expected a folder and then a model from loadPretrained, got ${describe(model)}; for others, use save`,
    );
  }
  const { onnx = false } = checkOptions(OPERATION, options, ["onnx"]);
  if (!checkChoice(OPERATION, "onnx", onnx, [true, false])) return writeFolder(OPERATION, folder, () => filesOf(model));
  const exported = exportable(model);
  try {
    await writeFolder(OPERATION, folder, () => withOnnx(filesOf(model), exported));
  } finally {
    dispose(exported);
  }
}
