// Qwen2 (Yang et al., 2024) is Llama with biases on its queries, keys and values. Qwen3 (2025) normalises their heads instead.
import type { Config } from "./config.ts";
import type { DecoderFamily } from "./family.ts";
import { Llama, llama } from "./llama.ts";

/** Most checkpoints give a `sliding_window` that no layer uses. */
function refuseWindows(config: Config): void {
  if (config.has("layer_types")) {
    const isFull = [config.settings.layer_types].flat().every((type) => type === "full_attention");
    if (!isFull) config.refuse("layer_types", '"full_attention" in every layer');
  } else if (config.has("sliding_window") && config.count("max_window_layers", 0) < config.count("num_hidden_layers")) {
    config.require({ use_sliding_window: false });
  }
}

export const qwen2: DecoderFamily = {
  ...llama,
  architecture: "Qwen2",
  defaults: {
    ...llama.defaults,
    vocab_size: 151936,
    intermediate_size: 22016,
    num_key_value_heads: 32,
    max_position_embeddings: 32768,
    sliding_window: 4096,
    max_window_layers: 28,
    bos_token_id: null,
    eos_token_id: null,
  },
  body(config) {
    refuseWindows(config);
    return new Llama(config, { qkvBias: true, outBias: false, feedForwardBias: false, headNorm: false });
  },
};

export const qwen3: DecoderFamily = {
  ...qwen2,
  architecture: "Qwen3",
  defaults: { ...qwen2.defaults, head_dim: 128 },
  body(config) {
    refuseWindows(config);
    const bias = config.flag("attention_bias");
    return new Llama(config, { qkvBias: bias, outBias: bias, feedForwardBias: false, headNorm: true });
  },
};
