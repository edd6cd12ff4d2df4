// Older BERTs have only a vocab.txt. This makes the tokenizer.json that transformers would.
import { refuse } from "../hub/repository.ts";
import type { Settings } from "../models/config.ts";

/** The text of a special token, which a setting gives alone or in a record. */
export function specialToken(settings: Settings, name: string): string | undefined {
  const token = settings[`${name}_token`] as string | { content?: string } | null | undefined;
  return typeof token === "string" ? token : token?.content;
}

export function wordPieceFrom(vocabulary: string, settings: Settings): object {
  const kind = String(settings.tokenizer_class ?? "BertTokenizer");
  if (!/^(Bert|DistilBert|MPNet)Tokenizer(Fast)?$/.test(kind)) refuse(`its ${kind} needs a tokenizer.json`);
  const ids = new Map(vocabulary.replace(/\r?\n$/, "").split(/\r?\n/).map((token, id) => [token, id]));
  const specials = ["cls", "sep", "unk", "pad", "mask"].map((name) =>
    specialToken(settings, name) ?? `[${name.toUpperCase()}]`
  );
  const [cls, sep, unk] = specials;
  if (![cls, sep, unk].every((token) => ids.has(token))) refuse(`its vocab.txt lacks ${cls}, ${sep} or ${unk}`);

  const plain = { single_word: false, lstrip: false, rstrip: false, normalized: false, special: true };
  const listed = Object.entries(settings.added_tokens_decoder ?? {}) as [string, object][];
  const added = new Map<number, object>([
    ...specials.filter((content) => ids.has(content)).map((content) => [ids.get(content)!, { content }] as const),
    ...listed.map(([id, token]) => [Number(id), token] as const),
  ]);
  return {
    version: "1.0",
    added_tokens: Array.from(added, ([id, token]) => ({ id, ...plain, ...token })).sort((a, b) => a.id - b.id),
    normalizer: {
      type: "BertNormalizer",
      clean_text: true,
      handle_chinese_chars: settings.tokenize_chinese_chars ?? true,
      strip_accents: settings.strip_accents ?? null,
      lowercase: settings.do_lower_case ?? true,
    },
    pre_tokenizer: { type: "BertPreTokenizer" },
    post_processor: {
      type: kind.startsWith("MPNet") ? "RobertaProcessing" : "BertProcessing",
      cls: [cls, ids.get(cls)],
      sep: [sep, ids.get(sep)],
    },
    decoder: { type: "WordPiece", prefix: "##", cleanup: true },
    model: {
      type: "WordPiece",
      unk_token: unk,
      continuing_subword_prefix: "##",
      max_input_chars_per_word: 100,
      vocab: Object.fromEntries(ids),
    },
  };
}
