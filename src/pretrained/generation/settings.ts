// How to generate: a call's options, over the repository's generation_config.json.
import { checkCount, checkOptions, checkRange, describe, fail } from "../../errors.ts";
import { Config, type Settings } from "../../models/config.ts";
import { drawSeeds, Rng, rngFrom } from "../../tensor/random.ts";
import type { CategoricalOptions } from "../../tensor/sampling.ts";
import { checkSignal } from "../../train/batches.ts";
import type { Origin } from "../origin.ts";
import type { Tokeniser } from "../tokeniser.ts";
import type { TextGenerator } from "./generator.ts";

/** The options of `generate` and `stream`. Each default is the repository's, if it has one. */
export interface GenerateOptions {
  /** The most new tokens for each prompt. Default 256. Generation also ends at the model's length. */
  maxTokens?: number;
  /** What the scores are divided by. 0 always takes the best token, and is the default unless `topK` or `topP` is given. */
  temperature?: number;
  /** Draws from only this many of the best tokens. Default 50; `Infinity` is all. */
  topK?: number;
  /** Draws from only the fewest of the best whose probabilities reach this. Default 1. */
  topP?: number;
  /** Above 1, makes the tokens of the prompt and of the text so far less likely. Default 1. */
  repetitionPenalty?: number;
  /** The text ends before the first of these, which may be special tokens. Default none. */
  stop?: string | readonly string[];
  /** The stream to draw from. The default is the one that `seed` restarts. */
  rng?: Rng;
  /** Ends the work, and throws the signal's reason. */
  signal?: AbortSignal;
}

/** What one call does. */
export interface Plan {
  readonly sampling: CategoricalOptions;
  readonly repetitionPenalty: number;
  readonly stops: readonly string[];
  readonly ends: readonly number[];
  readonly signal?: AbortSignal;
  /** How many tokens may follow a prompt of this length. */
  allowance(promptLength: number): number;
}

const FILE = "generation_config.json";
const MAX_TOKENS = 256;

const DEFAULTS: Settings = { do_sample: false, temperature: 1, top_k: 50, top_p: 1, repetition_penalty: 1 };
const WITHOUT_DEFAULTS = [
  "max_new_tokens",
  "max_length",
  "stop_strings",
  "bos_token_id",
  "eos_token_id",
  "pad_token_id",
];

/** Settings that change the text, with the only value that is implemented. */
const FIXED: Settings = {
  num_beams: 1,
  num_return_sequences: 1,
  min_length: 0,
  min_new_tokens: 0,
  max_time: null,
  no_repeat_ngram_size: 0,
  encoder_no_repeat_ngram_size: 0,
  encoder_repetition_penalty: 1,
  exponential_decay_length_penalty: null,
  bad_words_ids: [],
  force_words_ids: [],
  suppress_tokens: [],
  begin_suppress_tokens: [],
  sequence_bias: [],
  constraints: [],
  forced_bos_token_id: null,
  forced_eos_token_id: null,
  guidance_scale: 1,
  penalty_alpha: 0,
  dola_layers: null,
  token_healing: false,
  watermarking_config: null,
};

/** The same, for those that act only on random draws. */
const FIXED_IN_SAMPLING: Settings = { min_p: 0, top_h: null, typical_p: 1, epsilon_cutoff: 0, eta_cutoff: 0 };

/** Older repositories have these settings in config.json. They are saved in a file of their own. */
export async function readDefaults({ files, config }: Origin): Promise<Config> {
  if (await files.text(FILE) === undefined) {
    const names = [...Object.keys({ ...DEFAULTS, ...FIXED, ...FIXED_IN_SAMPLING }), ...WITHOUT_DEFAULTS];
    const given = names.filter((name) => config.has(name)).map((name) => [name, config.settings[name]]);
    files.texts.set(FILE, JSON.stringify(Object.fromEntries(given), null, 2) + "\n");
  }
  const given = Object.entries((await files.settings(FILE))!).filter(([, value]) => value !== null);
  return new Config({ ...DEFAULTS, ...Object.fromEntries(given) }, FILE);
}

/** The tokens that end a text. */
export function endsOf(defaults: Config): number[] {
  const ends = [defaults.settings.eos_token_id ?? []].flat() as number[];
  return ends.every(Number.isInteger) ? ends : defaults.refuse("eos_token_id", "a token's id, or a list of them");
}

function samplingFor(operation: string, defaults: Config, options: GenerateOptions): CategoricalOptions {
  const isRandom = defaults.flag("do_sample") || options.topK !== undefined || options.topP !== undefined;
  const {
    temperature = isRandom ? defaults.number("temperature") : 0,
    topK = defaults.count("top_k", 0) || Infinity,
    topP = defaults.number("top_p"),
  } = options;
  checkRange(operation, "temperature", temperature, 0, Number.MAX_VALUE);
  checkRange(operation, "topP", topP, 0, 1);
  const count = topK === Infinity ? undefined : checkCount(operation, "topK", topK);
  const source = rngFrom(operation, options.rng);
  if (temperature === 0) return { temperature };
  defaults.require(FIXED_IN_SAMPLING);
  // A stream of its own, so that what else draws meanwhile does not change the text.
  return { temperature, topK: count, topP, rng: new Rng(drawSeeds(1, source)[0]) };
}

function stopsFrom(operation: string, given: unknown): string[] {
  const stops = [given ?? []].flat();
  if (stops.every((stop) => typeof stop === "string" && stop !== "")) return stops as string[];
  return fail(operation, `stop must be a text that is not empty, or a list of them, got ${describe(given)}`);
}

/** Special tokens never reach the text, so a stop string that is one must end the row as an end token does. */
function endsAmong(operation: string, stops: readonly string[], { specialIds }: Tokeniser): number[] {
  return stops.flatMap((stop) => {
    const special = specialIds.has(stop) ? stop : [...specialIds.keys()].find((token) => stop.includes(token));
    if (special === undefined) return [];
    if (special === stop) return [specialIds.get(stop)!];
    const problem = `the stop string ${describe(stop)} never matches, as the text has no special tokens`;
    return fail(operation, `${problem}; give ${describe(special)} alone`);
  });
}

function allowanceFor(operation: string, defaults: Config, maxTokens: number | undefined): Plan["allowance"] {
  if (maxTokens !== undefined) {
    if (maxTokens !== Infinity) checkCount(operation, "maxTokens", maxTokens, 0);
    return () => maxTokens;
  }
  if (defaults.has("max_new_tokens")) return () => defaults.count("max_new_tokens");
  if (!defaults.has("max_length")) return () => MAX_TOKENS;
  const total = defaults.count("max_length");
  const problem = `the prompt leaves no room in the max_length of ${FILE}, which is ${total}; give { maxTokens }`;
  return (promptLength) => promptLength < total ? total - promptLength : fail(operation, problem);
}

export function planFor(operation: string, { defaults, tokeniser }: TextGenerator, options: GenerateOptions): Plan {
  const { maxTokens, repetitionPenalty = defaults.number("repetition_penalty"), stop, signal } = checkOptions(
    operation,
    options,
    ["maxTokens", "temperature", "topK", "topP", "repetitionPenalty", "stop", "rng", "signal"],
  );
  checkSignal(operation, signal);
  defaults.require(FIXED);
  if (!Number.isFinite(repetitionPenalty) || repetitionPenalty <= 0) {
    fail(operation, `repetitionPenalty must be a number above 0, where 1 is none, got ${describe(repetitionPenalty)}`);
  }
  const stops = stopsFrom(operation, stop ?? defaults.settings.stop_strings);
  return {
    repetitionPenalty,
    stops,
    ends: [...endsOf(defaults), ...endsAmong(operation, stops, tokeniser)],
    signal,
    allowance: allowanceFor(operation, defaults, maxTokens),
    sampling: samplingFor(operation, defaults, options),
  };
}
