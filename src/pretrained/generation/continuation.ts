// One row of a generation: its tokens so far, and whether it has ended.
import type { Tokeniser } from "../tokeniser.ts";
import type { Plan } from "./settings.ts";
import { Transcript } from "./transcript.ts";

export class Continuation {
  /** The new tokens. */
  readonly ids: number[] = [];
  isDone: boolean;
  readonly #ends: readonly number[];
  readonly #limit: number;
  readonly #transcript: Transcript | undefined;
  #unread = "";

  /** Without a `tokeniser`, it makes no text. */
  constructor(readonly prompt: number[], plan: Plan, maxLength: number, tokeniser?: Tokeniser) {
    this.#ends = plan.ends;
    this.#limit = Math.min(plan.allowance(prompt.length), maxLength - prompt.length);
    this.#transcript = tokeniser && new Transcript(tokeniser, prompt, plan.stops);
    this.isDone = this.#limit === 0;
  }

  add(id: number): void {
    const transcript = this.#transcript;
    const isEnd = this.#ends.includes(id);
    this.ids.push(id);
    if (transcript && !isEnd) this.#unread += transcript.add(id);
    this.isDone = isEnd || this.ids.length === this.#limit || transcript?.isStopped === true;
    if (transcript && this.isDone) this.#unread += transcript.finish();
  }

  /** The text that has come since the last call. */
  takeText(): string {
    const text = this.#unread;
    this.#unread = "";
    return text;
  }
}
