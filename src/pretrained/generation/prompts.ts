// Whatever a generator is given, as rows of token ids.
import { describe, fail } from "../../errors.ts";
import { scope } from "../../tensor/handle.ts";
import { firstTensorIn } from "../../tensor/trees.ts";
import { type TokenInput, tokenTensors } from "../tokens.ts";
import type { TextGenerator } from "./generator.ts";
import type { Chat } from "./template.ts";

/** A text to continue, or a chat to answer. */
export type Prompt = string | Chat;

/** A chat is a list too, but of messages. */
export function isOnePrompt(input: unknown): input is Prompt {
  return typeof input === "string" || (Array.isArray(input) && input[0]?.role !== undefined);
}

function checkPrompt(operation: string, prompt: unknown): Prompt {
  if (typeof prompt === "string") return prompt;
  if (!Array.isArray(prompt) || prompt.length === 0) {
    fail(operation, `expected a text, or a chat such as [{ role: "user", content: "Hi" }], got ${describe(prompt)}`);
  }
  for (const message of prompt) {
    const odd = ["role", "content"].find((field) => typeof message?.[field] !== "string");
    if (odd) fail(operation, `each message of a chat needs a string as its ${odd}, got ${describe(message?.[odd])}`);
  }
  return prompt;
}

/** One prompt or a list of them, as a list. */
export function promptsIn(operation: string, input: unknown): Prompt[] {
  const list = Array.isArray(input) && input.length > 0 && !isOnePrompt(input) ? input : [input];
  return Array.from(list, (prompt) => checkPrompt(operation, prompt));
}

function checkLength(operation: string, { maxLength }: TextGenerator, ids: number[]): number[] {
  if (ids.length === 0) fail(operation, "every row needs at least one token, and one has none");
  if (ids.length > maxLength) fail(operation, `the model takes at most ${maxLength} tokens, got ${ids.length}`);
  return ids;
}

/** A template writes its own special tokens, so the tokeniser must add none. */
export function renderedIds({ tokeniser }: TextGenerator, rendered: string): number[] {
  return tokeniser.encode(rendered, undefined, { isBare: true }).ids;
}

/** An empty text starts from the model's first token, if it has one. */
function textIds({ tokeniser, origin: { config } }: TextGenerator, text: string): number[] {
  const { ids } = tokeniser.encode(text);
  return ids.length === 0 && config.has("bos_token_id") ? [config.count("bos_token_id", 0)] : ids;
}

export function idsOf(operation: string, model: TextGenerator, prompt: Prompt, invitesReply: boolean): number[] {
  const ids = typeof prompt === "string"
    ? textIds(model, prompt)
    : renderedIds(model, model.template.render(operation, prompt, invitesReply));
  return checkLength(operation, model, ids);
}

/** The ids of each row without its padding, wherever that is. */
export async function unpadded(operation: string, model: TextGenerator, input: TokenInput): Promise<number[][]> {
  const [length, reads] = scope(() => {
    const { ids, mask } = tokenTensors(operation, input, firstTensorIn(model.body)!, Infinity);
    return [ids.shape[1], Promise.all([ids.read(), mask?.read()])] as const;
  });
  const [ids, mask] = await reads;
  return Array.from({ length: ids.length / length }, (_, row) => {
    const start = row * length;
    const kept = Array.from(ids.subarray(start, start + length)).filter((_, i) => !mask || mask[start + i]);
    const odd = kept.find((id) => id !== (id | 0));
    if (odd !== undefined) fail(operation, `a token's id must be a whole number that int32 holds, got ${odd}`);
    return checkLength(operation, model, kept);
  });
}
