// What the models share that give one row for each text.
import { describe, fail } from "../errors.ts";
import type { TextBody, TextFamily, TokenTensors } from "../models/family.ts";
import type { Layer } from "../nn/layer.ts";
import { scope } from "../tensor/handle.ts";
import { concat } from "../tensor/ops/slicing.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { firstTensorIn } from "../tensor/trees.ts";
import { Pretrained } from "./model.ts";
import type { Origin } from "./origin.ts";
import type { Encoded, Tokeniser } from "./tokeniser.ts";
import { isTokenInput, padded, type TokenInput, type Tokens, tokenTensors } from "./tokens.ts";

/** A list of texts, or of pairs such as a question and a passage. */
export type Texts = readonly (string | readonly [string, string] | readonly string[])[];

/** A long list runs in groups of about this many tokens, so that memory does not grow with it. */
const GROUP_TOKENS = 2048;

/** The positions of `rows`, longest first, cut into groups. Rows of like length need little padding. */
function groupsOf(rows: readonly Encoded[]): number[][] {
  const groups: number[][] = [];
  for (const i of [...rows.keys()].sort((a, b) => rows[b].ids.length - rows[a].ids.length)) {
    const group = groups.at(-1);
    if (group && (group.length + 1) * rows[group[0]].ids.length <= GROUP_TOKENS) group.push(i);
    else groups.push([i]);
  }
  return groups;
}

/** A pretrained model that reads texts, and gives a row for each. */
export abstract class TextModel extends Pretrained {
  /** From tokens to a vector for each, `[N, T, width]`. */
  body: Layer;
  /** Longer texts are cut to this many tokens. It starts as the repository says, and may be lowered. */
  maxLength: number;

  /** @internal */
  constructor(origin: Origin, /** @internal */ readonly tokeniser: Tokeniser) {
    super(origin);
    const family = origin.family as TextFamily;
    const { model_max_length: stated } = tokeniser.settings;
    this.body = family.body(origin.config);
    this.maxLength = Math.min(family.maxLength(origin.config), typeof stated === "number" ? stated : Infinity);
  }

  /** From the vectors of the tokens, `[N, T, width]`, to the result. @internal */
  abstract summarise(vectors: Tensor, tokens: TokenTensors): Tensor;

  /** A text as the tokeniser should see it. @internal */
  protected prepared(text: string): string {
    return text;
  }

  /** The ids and the mask of `texts`, padded on the right: int32 `[N, T]`, on the CPU. Pairs may have `types` too. */
  tokenise(texts: string | Texts): Tokens {
    return padded(encodeAll(this, texts, (text) => this.prepared(text)), padIdOf(this));
  }

  /** A row for each text or pair, or for each row of tokens. One text alone gives its row alone. */
  forward(input: string | Texts | TokenInput): Tensor {
    const { family, config } = this.origin;
    const run = (given: TokenInput) => {
      const limit = (family as TextFamily).maxLength(config);
      const tokens = tokenTensors(this.constructor.name, given, firstTensorIn(this.body)!, limit);
      return this.summarise((this.body as TextBody)(tokens), tokens);
    };
    if (isTokenInput(input)) return run(input);

    const rows = encodeAll(this, input, (text) => this.prepared(text));
    const runOn = (chosen: Iterable<number>) =>
      scope(() => run(padded(Array.from(chosen, (i) => rows[i]), padIdOf(this))));
    const groups = groupsOf(rows);
    if (groups.length === 1) return typeof input === "string" ? runOn([0]).squeeze(0) : runOn(rows.keys());
    const places = new Int32Array(rows.length);
    groups.flat().forEach((row, place) => places[row] = place);
    return concat(groups.map(runOn)).take(places);
  }
}

function padIdOf({ origin: { config } }: TextModel): number {
  return config.has("pad_token_id") ? config.count("pad_token_id", 0) : 0;
}

function encodeAll(model: TextModel, texts: unknown, prepared: (text: string) => string): Encoded[] {
  const list = typeof texts === "string" ? [texts] : texts;
  const refuse = (given: unknown) =>
    fail(model.constructor.name, `expected texts, pairs of texts or { ids, mask }, got ${describe(given)}`);
  if (!Array.isArray(list) || list.length === 0) return refuse(list);
  return list.map((item) => {
    const parts: unknown[] = Array.isArray(item) && item.length === 2 ? item : [item];
    const [first, second] = parts.map((part) => typeof part === "string" ? prepared(part) : refuse(part));
    return model.tokeniser.encode(first, second, { limit: model.maxLength });
  });
}
