// Which tokens of a batch a generator learns to predict.
import { fail } from "../../errors.ts";
import type { TextGenerator } from "./generator.ts";
import { idsOf, isOnePrompt, promptsIn, renderedIds } from "./prompts.ts";
import { endsOf } from "./settings.ts";
import type { Chat } from "./template.ts";

/** A row of tokens, and the places of those that count. */
export interface Lesson {
  readonly ids: number[];
  readonly targets: number[];
}

const range = (start: number, end: number) => Array.from({ length: end - start }, (_, i) => start + i);

/**
 * The places in `ids` of each of the assistant's turns: after its opening, and up to its end token. They are found by
 * rendering the chat as it was before and after the turn.
 */
function repliesIn(operation: string, model: TextGenerator, chat: Chat, ids: readonly number[]): number[] {
  const textOf = (turns: number, invitesReply: boolean) =>
    model.template.render(operation, chat.slice(0, turns), invitesReply);
  const whole = textOf(chat.length, false);
  const refuse = (turn: number) =>
    fail(operation, `the chat template does not show where message ${turn} lies; pass texts or { ids, mask }`);
  /** A token that lies across the end of `opening` comes after it. */
  const tokensIn = (opening: string) => {
    const own = renderedIds(model, opening);
    const differing = own.findIndex((id, i) => id !== ids[i]);
    return differing < 0 ? own.length : differing;
  };
  const ends = endsOf(model.defaults);
  /** The place after the first end token of a stretch, or 0 if it has none. */
  const endBetween = (from: number, to: number) =>
    ids.findIndex((id, i) => i >= from && i < to && ends.includes(id)) + 1;

  return [...chat.keys()].filter((turn) => chat[turn].role === "assistant").flatMap((turn) => {
    if (turn === 0) fail(operation, "a chat must not open with the assistant's turn; put the system's or user's first");
    const before = textOf(turn, true);
    if (!whole.startsWith(before)) refuse(turn);
    const start = tokensIn(before);
    const after = textOf(turn + 1, false).trimEnd();
    // Some templates, such as Qwen3's, write a turn more briefly once it is not the last.
    const end = whole.startsWith(after) ? tokensIn(after) : endBetween(start, renderedIds(model, after).length);
    return end > start ? range(start, end) : refuse(turn);
  });
}

export function lessonsIn(operation: string, model: TextGenerator, batch: unknown): Lesson[] {
  // train spreads a batch that is a list, so a loss of one argument would see only the first of each batch.
  if (isOnePrompt(batch)) {
    const advice =
      "put it in a list, and give train a record: new DataLoader({ chats }), with (m, { chats }) => m.loss(chats)";
    fail(operation, `expected a list of texts or chats, got one alone; ${advice}`);
  }
  return promptsIn(operation, batch).map((prompt) => {
    const ids = idsOf(operation, model, prompt, false);
    if (typeof prompt === "string") return { ids, targets: range(1, ids.length) };
    const targets = repliesIn(operation, model, prompt, ids);
    if (targets.length === 0) fail(operation, 'a chat has nothing to learn from: no message has the role "assistant"');
    return { ids, targets };
  });
}
