// The settings of rotary positions (Su et al., 2021), which config.json has in an old form or a new one.
import { repeated } from "./blocks.ts";
import { Config, type Settings } from "./config.ts";

/** In the new form. Where a file has both, transformers goes by `rope_scaling`. */
function parametersOf({ settings }: Config): Settings {
  const forms = [settings.rope_scaling, settings.rope_parameters] as (Settings | null | undefined)[];
  const { type = "default", ...given } = forms.find((form) => Object.keys(form ?? {}).length > 0) ?? {};
  return { rope_type: type, rope_theta: settings.rope_theta ?? 10_000, ...given };
}

/** Both forms, since a reader that misses its own takes the default in silence. */
export function ropeSettings(config: Config): Settings {
  const parameters = parametersOf(config);
  const { rope_theta, ...scaling } = parameters;
  return { rope_parameters: parameters, rope_theta, rope_scaling: scaling.rope_type === "default" ? null : scaling };
}

/** Llama 3 (Grattafiori et al., 2024) slows the pairs that turned little in its first context, and blends up to the fast ones. */
function stretched(frequency: number, rope: Config): number {
  const [few, many] = [rope.number("low_freq_factor"), rope.number("high_freq_factor")];
  const turns = rope.count("original_max_position_embeddings") * frequency / (2 * Math.PI);
  const kept = turns >= many ? 1 : Math.max(0, (turns - few) / (many - few));
  return frequency * (kept + (1 - kept) / rope.number("factor"));
}

/** The angle by which each pair of a head's features turns from one position to the next. */
export function ropeFrequencies(config: Config, headSize: number): number[] {
  const rope = new Config(parametersOf(config));
  const kind = rope.choice("rope_type", ["default", "llama3"]);
  rope.require({ partial_rotary_factor: 1, full_attention: null });
  const plain = repeated(headSize / 2, (pair) => rope.number("rope_theta") ** (-2 * pair / headSize));
  return kind === "llama3" ? plain.map((frequency) => stretched(frequency, rope)) : plain;
}
