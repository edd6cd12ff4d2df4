// The task "text-generation".
import { checkFunction, describe, fail } from "../../errors.ts";
import { blank } from "../../models/blocks.ts";
import type { Config } from "../../models/config.ts";
import type { DecoderBody, DecoderFamily, TokenTensors } from "../../models/family.ts";
import type { Layer } from "../../nn/layer.ts";
import { Dense } from "../../nn/layers/dense.ts";
import { markAllNonRetaining } from "../../nn/memory_policy.ts";
import { tensor } from "../../tensor/create.ts";
import { scope } from "../../tensor/handle.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { firstTensorIn } from "../../tensor/trees.ts";
import { type Handover, Pretrained } from "../model.ts";
import type { PretrainedOptions } from "../options.ts";
import type { Origin } from "../origin.ts";
import { Tokeniser } from "../tokeniser.ts";
import { isTokenInput, padded, type TokenInput, type Tokens, tokenTensors } from "../tokens.ts";
import { fillWeights } from "../weights.ts";
import { Continuation } from "./continuation.ts";
import { decode } from "./decoding.ts";
import { hasNext, lossOfLessons, lossOfTokens } from "./loss.ts";
import { idsOf, isOnePrompt, type Prompt, promptsIn, unpadded } from "./prompts.ts";
import { endsOf, type GenerateOptions, type Plan, planFor, readDefaults } from "./settings.ts";
import { lessonsIn } from "./targets.ts";
import { ChatTemplate } from "./template.ts";

/** A language model, which continues texts and answers chats. */
export class TextGenerator extends Pretrained {
  /** From tokens to a vector for each, `[N, T, width]`. */
  body: Layer;
  /** From a vector to the next token's scores. Its weight is often the embedding's. */
  head: Dense;
  /** The most tokens of a prompt and its continuation together. It may be lowered. */
  maxLength: number;

  /** @internal */
  constructor(
    origin: Origin,
    /** @internal */ readonly tokeniser: Tokeniser,
    /** @internal */ readonly template: ChatTemplate,
    /** @internal Those of generation_config.json. */ readonly defaults: Config,
  ) {
    super(origin);
    const { config } = origin;
    const family = origin.family as DecoderFamily;
    const body = family.body(config);
    markAllNonRetaining(body);
    const { weight } = body.words;
    this.body = body;
    this.head = new Dense(config.flag("tie_word_embeddings") ? weight : blank(weight.shape), false);
    this.maxLength = family.maxLength(config);
  }

  /** @internal */
  get decoder(): DecoderBody {
    return this.body as DecoderBody;
  }

  /** Checked, and on the model's device. @internal */
  tensorsOf(operation: string, input: TokenInput): TokenTensors {
    return tokenTensors(operation, input, firstTensorIn(this.body)!, this.maxLength);
  }

  /**
   * The ids and the mask of texts or chats, padded on the left: int32 `[N, T]`, on the CPU. A chat gets the opening of a
   * reply, unless it ends with one.
   */
  tokenise(prompts: Prompt | readonly Prompt[]): Tokens {
    const rows = promptsIn("tokenise", prompts).map((prompt) => {
      const isAnswered = typeof prompt !== "string" && prompt.at(-1)!.role === "assistant";
      return { ids: idsOf("tokenise", this, prompt, !isAnswered) };
    });
    const padIds = [this.defaults.settings.pad_token_id as number, ...endsOf(this.defaults)];
    return padded(rows, padIds.find((id) => id >= 0) ?? 0, "left");
  }

  /** The raw scores of the token after each, `[N, T, vocabulary]`. One text or chat alone gives its row alone. */
  forward(input: TokenInput | Prompt | readonly Prompt[]): Tensor {
    const tokens = this.tensorsOf("TextGenerator", isTokenInput(input) ? input : this.tokenise(input));
    const scores = this.head(this.body(tokens));
    return isOnePrompt(input) ? scores.squeeze(0) : scores;
  }

  /** The text that follows a text, or the reply to a chat. Timers and I/O run meanwhile. */
  generate(prompt: Prompt, options?: GenerateOptions): Promise<string>;
  /** The same for each of a list, run as one batch. */
  generate(prompts: readonly Prompt[], options?: GenerateOptions): Promise<string[]>;
  /** The new ids of each row, padded in any way. They include the token that ended the row. */
  generate(tokens: TokenInput, options?: GenerateOptions): Promise<number[][]>;
  async generate(input: Prompt | readonly Prompt[] | TokenInput, options: GenerateOptions = {}): Promise<unknown> {
    const operation = "generate";
    const plan = planFor(operation, this, options);
    const givesIds = isTokenInput(input);
    const prompts = givesIds
      ? await unpadded(operation, this, input)
      : promptsIn(operation, input).map((prompt) => idsOf(operation, this, prompt, true));
    const tokeniser = givesIds && plan.stops.length === 0 ? undefined : this.tokeniser;
    const rows = prompts.map((ids) => new Continuation(ids, plan, this.maxLength, tokeniser));
    for await (const _ of decode(this, rows, plan));
    const results = rows.map((row) => givesIds ? row.ids : row.takeText());
    return isOnePrompt(input) ? results[0] : results;
  }

  /** What `generate` gives for one text or chat, in pieces of whole characters as they come. Leaving the loop ends the work. */
  stream(prompt: Prompt, options: GenerateOptions = {}): AsyncGenerator<string, void> {
    const operation = "stream";
    if (!isOnePrompt(prompt)) {
      fail(operation, `expected one text or chat, got ${describe(prompt)}; generate takes more`);
    }
    const plan = planFor(operation, this, options);
    const ids = idsOf(operation, this, promptsIn(operation, prompt)[0], true);
    return piecesOf(this, new Continuation(ids, plan, this.maxLength, this.tokeniser), plan);
  }

  /**
   * The mean cross-entropy of each next token, for tokens or a list of texts or chats. In a chat, only the assistant's turns
   * count, with their end tokens. Nothing is added to a text, so to teach the model to stop, write its end token there.
   *
   * ```ts no-run
   * import { AdamW, DataLoader, type TextGenerator, train } from "./mod.ts";
   *
   * declare const model: TextGenerator;
   * const chats = [[{ role: "user", content: "Hello" }, { role: "assistant", content: "Ahoy!" }]];
   * const loader = new DataLoader({ chats }, { batchSize: 4 });
   * await train((m, { chats }) => m.loss(chats), model, loader, new AdamW(1e-4), {
   *   batchWeight: ({ chats }) => model.countTargets(chats),
   * });
   * ```
   */
  loss(batch: readonly Prompt[] | TokenInput): Tensor {
    return scope(() =>
      isTokenInput(batch)
        ? lossOfTokens(this, this.tensorsOf("loss", batch))
        : lossOfLessons(this, lessonsIn("loss", this, batch))
    );
  }

  /** How many tokens `loss` is the mean of, as a scalar: what `batchWeight` needs to make every token count the same. */
  countTargets(batch: readonly Prompt[] | TokenInput): Tensor {
    const operation = "countTargets";
    if (isTokenInput(batch)) return scope(() => hasNext(this.tensorsOf(operation, batch)).sum());
    const count = lessonsIn(operation, this, batch).reduce((sum, { targets }) => sum + targets.length, 0);
    return tensor(count, { dtype: "int32" });
  }

  /** @internal */
  handover(): Handover {
    const { generatorEnding: ending } = this.origin.family as DecoderFamily;
    return { ending, settings: { tie_word_embeddings: this.head.weight === this.decoder.words.weight } };
  }
}

async function* piecesOf(model: TextGenerator, row: Continuation, plan: Plan): AsyncGenerator<string, void> {
  for await (const _ of decode(model, [row], plan)) {
    const piece = row.takeText();
    if (piece !== "") yield piece;
  }
}

export async function loadTextGenerator(
  origin: Origin,
  options: PretrainedOptions,
): Promise<TextGenerator> {
  const { Tokenizer, Template } = options;
  if (Template !== undefined) checkFunction("loadPretrained", "Template", Template);
  const tokeniser = await Tokeniser.read(origin.files, Tokenizer);
  const template = await ChatTemplate.read(origin.files, Template, tokeniser.settings);
  const model = new TextGenerator(origin, tokeniser, template, await readDefaults(origin));
  await fillWeights(model, options);
  return model;
}
