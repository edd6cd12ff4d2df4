// Texts to token ids and back, by the repository's tokeniser.
import { describe, fail } from "../errors.ts";
import { refuse } from "../hub/repository.ts";
import type { Settings } from "../models/config.ts";
import { markLeaf } from "../tree/node.ts";
import type { Files } from "./origin.ts";
import { wordPieceFrom } from "./word_piece.ts";

/**
 * The class `Tokenizer` of the package `@huggingface/tokenizers`. Fluxion encodes with its `tokenize` and `token_to_id`, and
 * calls `decode` with `skip_special_tokens` and without `clean_up_tokenization_spaces`, as Python does.
 */
export type TokenizerClass = new (definition: object, config: object) => {
  tokenize(text: string): string[];
  token_to_id(token: string): number | undefined;
  decode(ids: number[], options?: { skip_special_tokens?: boolean; clean_up_tokenization_spaces?: boolean }): string;
};

/** Adds the special tokens round one text or two. */
type PostProcessor = (first: string[], second: string[] | null, adds: boolean) => {
  tokens: string[];
  token_type_ids?: number[];
};

type Instance = InstanceType<TokenizerClass> & {
  post_processor?: PostProcessor | null;
  model?: { unk_token_id?: number } | null;
};

/** An entry of `added_tokens` in tokenizer.json. */
type AddedToken = { readonly id: number; readonly content: string; readonly special: boolean };

/** The ids of a text or a pair, and which text each is from. @internal */
export interface Encoded {
  readonly ids: number[];
  readonly types?: number[];
}

/** How many tokens of each text to keep, so that they fit in `room`. The longer is cut first. */
function shares(first: number, second: number, room: number): [number, number] {
  if (first + second <= room) return [first, second];
  const shorter = Math.min(first, second, Math.floor(room / 2));
  return first > second ? [room - shorter, shorter] : [shorter, room - shorter];
}

/** @internal */
export class Tokeniser {
  readonly #instance: Instance | undefined;
  readonly #settings: Settings;
  readonly #specialIds: ReadonlyMap<string, number>;

  constructor(instance: Instance | undefined, settings: Settings, added: readonly AddedToken[] = []) {
    this.#instance = instance;
    this.#settings = settings;
    this.#specialIds = new Map(added.filter(({ special }) => special).map(({ content, id }) => [content, id]));
  }

  /** Without the class, it still reads the files, so that they can be saved with the model. */
  static async read(files: Files, Tokenizer: TokenizerClass | undefined): Promise<Tokeniser> {
    const [config, specials, whole] = await Promise.all([
      files.settings("tokenizer_config.json"),
      files.settings("special_tokens_map.json"),
      Tokenizer ? files.settings("tokenizer.json") : files.text("tokenizer.json").then(() => undefined),
    ]);
    const settings = { ...specials, ...config };
    const vocabulary = files.texts.has("tokenizer.json") ? undefined : await files.text("vocab.txt");
    if (!Tokenizer) return new Tokeniser(undefined, settings);
    const definition = whole ?? (vocabulary === undefined ? undefined : wordPieceFrom(vocabulary, settings));
    if (!definition) refuse("it has neither tokenizer.json nor vocab.txt; leave out Tokenizer, and pass { ids, mask }");
    // transformers.js reads tokenizer.json alone.
    if (!whole) files.texts.set("tokenizer.json", JSON.stringify(definition));
    return new Tokeniser(new Tokenizer(definition, config ?? {}), settings, whole?.added_tokens as AddedToken[]);
  }

  /** Those of tokenizer_config.json. */
  get settings(): Settings {
    return this.#settings;
  }

  /** The ids of the tokens that `decode` leaves out, by their text. */
  get specialIds(): ReadonlyMap<string, number> {
    return this.#specialIds;
  }

  get #required(): Instance {
    const advice = 'import { Tokenizer } from "@huggingface/tokenizers", and give it to loadPretrained as an option';
    return this.#instance ?? fail("tokenise", `texts need a tokeniser: ${advice}; or pass { ids, mask }`);
  }

  /** With the special tokens unless `isBare`, and cut to `limit` ids in all. */
  encode(text: string, second?: string, { limit = Infinity, isBare = false } = {}): Encoded {
    const instance = this.#required;
    const framed = (a: string[], b: string[] | null) =>
      instance.post_processor?.(a, b, !isBare) ?? { tokens: [...a, ...b ?? []] };
    const [a, b] = [text, second].map((part) => part === undefined ? null : instance.tokenize(part));
    const room = Math.max(0, limit - framed([], b && []).tokens.length);
    const [ofFirst, ofSecond] = shares(a!.length, b?.length ?? 0, room);
    const { tokens, token_type_ids: types } = framed(this.#cut(a!, ofFirst), b && this.#cut(b, ofSecond));
    const idOf = (token: string) =>
      instance.token_to_id(token) ?? instance.model?.unk_token_id ??
        fail("tokenise", `the vocabulary has no ${describe(token)}`);
    return { ids: tokens.map(idOf), types };
  }

  #cut(tokens: string[], count: number): string[] {
    return this.#settings.truncation_side === "left" ? tokens.slice(tokens.length - count) : tokens.slice(0, count);
  }

  /** Without the special tokens. */
  decode(ids: number[]): string {
    const options = { skip_special_tokens: true, clean_up_tokenization_spaces: false };
    return ids.length > 0 ? this.#required.decode(ids, options) : "";
  }
}

markLeaf(Tokeniser);
