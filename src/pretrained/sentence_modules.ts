// What sentence-transformers does after the network, as a repository's modules.json lists it.
import { refuse } from "../hub/repository.ts";
import { blank } from "../models/blocks.ts";
import type { Settings } from "../models/config.ts";
import { type Activation, geluErf, identity, relu, sigmoid, swish, tanh } from "../nn/activations.ts";
import { Layer } from "../nn/layer.ts";
import { Dense } from "../nn/layers/dense.ts";
import type { Tensor } from "../tensor/tensor.ts";
import type { Files } from "./origin.ts";
import { POOLINGS } from "./pooling.ts";
import { fitted } from "./weights.ts";

/** Older files have a flag for each way of pooling. Several are joined in this order. */
const POOLING_FLAGS: Readonly<Record<string, string>> = {
  pooling_mode_cls_token: "cls",
  pooling_mode_max_tokens: "max",
  pooling_mode_mean_tokens: "mean",
  pooling_mode_mean_sqrt_len_tokens: "mean_sqrt_len_tokens",
  pooling_mode_weightedmean_tokens: "weightedmean",
  pooling_mode_lasttoken: "lasttoken",
};

/** By their classes in PyTorch. */
const ACTIVATIONS: Readonly<Record<string, Activation>> = {
  Identity: identity,
  Tanh: tanh,
  ReLU: relu,
  GELU: geluErf,
  Sigmoid: sigmoid,
  SiLU: swish,
};

/** Scales each row to a length of 1. */
class UnitLength extends Layer {
  forward(x: Tensor): Tensor {
    return x.div(x.norm(-1, { keepDims: true }).maximum(1e-12));
  }
}

export interface SentenceModules {
  /** Names of `POOLINGS`, whose results are joined. */
  readonly pooling: string[];
  /** What follows, by the folder of each. */
  readonly finish: Map<string, Layer>;
  /** Put before every text. */
  readonly prompt: string;
  readonly lowerCase: boolean;
  readonly maxLength?: number;
  /** How many of an embedding's values are kept. */
  readonly width?: number;
}

const classOf = (path: unknown) => String(path).split(".").at(-1)!;

function poolingFrom(settings: Settings, prompt: string): string[] {
  const flagged = Object.keys(POOLING_FLAGS).filter((flag) => settings[flag]).map((flag) => POOLING_FLAGS[flag]);
  const modes = [settings.pooling_mode ?? flagged].flat().map(String);
  const unknown = modes.find((mode) => !Object.hasOwn(POOLINGS, mode));
  if (unknown) refuse(`it pools by "${unknown}", and Fluxion has ${Object.keys(POOLINGS).join(", ")}`);
  if (prompt && settings.include_prompt === false) refuse("it sets include_prompt to false, which is not implemented");
  return modes.length > 0 ? modes : ["mean"];
}

async function denseFrom(files: Files, folder: string, settings: Settings): Promise<Dense> {
  const { in_features: inputs, out_features: outputs, bias = true, activation_function: name = "Tanh" } = settings;
  if (!Object.hasOwn(ACTIVATIONS, classOf(name))) refuse(`its module ${folder} has the unknown activation ${name}`);
  if (settings.use_residual) refuse(`its module ${folder} sets use_residual, which is not implemented`);
  const tensors = await files.repository.readTensors(`${folder}/model`);
  const part = (key: string, shape: unknown[]) =>
    fitted(key, tensors[key] ?? refuse(`its module ${folder} lacks "${key}"`), blank(shape as number[]));
  const offset = bias ? part("linear.bias", [outputs]) : false;
  return new Dense(part("linear.weight", [outputs, inputs]), offset, ACTIVATIONS[classOf(name)]);
}

/** Newer modules may read and write other values than the text's embedding. */
function checkFlow(folder: string, settings: Settings): void {
  for (const name of ["module_input_name", "module_output_name"]) {
    const value = settings[name] ?? "sentence_embedding";
    if (value !== "sentence_embedding") {
      refuse(`its module ${folder} has ${name} = "${value}", which is not implemented`);
    }
  }
}

/** Without a modules.json, that is the mean over the tokens, and no more. */
export async function readSentenceModules(files: Files): Promise<SentenceModules> {
  const listed = await files.json("modules.json");
  if (listed === undefined) return { pooling: ["mean"], finish: new Map(), prompt: "", lowerCase: false };
  const modules = (Array.isArray(listed) ? listed : []).map((module) => [classOf(module?.type), String(module?.path)]);
  const kinds = modules.map(([kind]) => kind).join(", ");
  if (!/^Transformer, Pooling(, Dense|, Normalize)*$/.test(kinds) || modules[0][1] !== "") {
    refuse(`its modules are ${kinds}; Fluxion takes a Transformer at the root, Pooling, and then Dense or Normalize`);
  }
  const [network = {}, general = {}] = await Promise.all(
    ["sentence_bert_config.json", "config_sentence_transformers.json"].map((path) => files.settings(path)),
  );
  const task = network.transformer_task ?? "feature-extraction";
  if (task !== "feature-extraction") refuse(`its transformer_task is "${task}", which gives no embedding`);
  const prompt = String((general.prompts as Settings | undefined)?.[general.default_prompt_name as string] ?? "");
  const settingsIn = async (folder: string) =>
    await files.settings(`${folder}/config.json`) ?? refuse(`its module ${folder} has no config.json`);

  const finish = new Map<string, Layer>();
  for (const [kind, folder] of modules.slice(2)) {
    checkFlow(folder, await files.settings(`${folder}/config.json`) ?? {});
    finish.set(folder, kind === "Dense" ? await denseFrom(files, folder, await settingsIn(folder)) : new UnitLength());
  }
  return {
    pooling: poolingFrom(await settingsIn(modules[1][1]), prompt),
    finish,
    prompt,
    lowerCase: network.do_lower_case === true,
    maxLength: network.max_seq_length as number ?? undefined,
    width: general.truncate_dim as number ?? undefined,
  };
}
