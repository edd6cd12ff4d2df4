// Tokens to text as they come.
import type { Tokeniser } from "../tokeniser.ts";

/** What a decoder gives for the first bytes of a character. */
const UNFINISHED = "\uFFFD";

/** The length of the longest end of `text` that `stop` begins with. */
function overlap(text: string, stop: string): number {
  let length = Math.min(text.length, stop.length);
  while (!text.endsWith(stop.slice(0, length))) length--;
  return length;
}

/** The text that follows a prompt. It gives out only whole characters, and nothing that may yet be part of a stop string. */
export class Transcript {
  /** Whether a stop string has come. */
  isStopped = false;
  /** A token's text depends on those before it: a word's space is dropped if it comes first. */
  #before: number[];
  #undecoded: number[] = [];
  #withheld = "";

  constructor(private readonly tokeniser: Tokeniser, prompt: number[], private readonly stops: readonly string[]) {
    this.#before = prompt;
  }

  /** Takes the next token, and gives the text that is now certain. */
  add(id: number): string {
    this.#undecoded.push(id);
    const text = this.#decoded();
    if (text === "" || text.endsWith(UNFINISHED)) return "";
    this.#before = this.#undecoded;
    this.#undecoded = [];
    return this.#release(text, this.stops);
  }

  /** The rest of the text, without a character that was cut short. */
  finish(): string {
    if (this.isStopped) return "";
    const text = this.#decoded();
    return this.#release(text.endsWith(UNFINISHED) ? text.slice(0, -1) : text, []);
  }

  #decoded(): string {
    const known = this.tokeniser.decode(this.#before);
    return this.tokeniser.decode([...this.#before, ...this.#undecoded]).slice(known.length);
  }

  /** `awaited` are the stop strings that later tokens could complete. */
  #release(latest: string, awaited: readonly string[]): string {
    const text = this.#withheld + latest;
    const starts = this.stops.map((stop) => text.indexOf(stop)).filter((start) => start >= 0);
    this.isStopped = starts.length > 0;
    const end = Math.min(
      text.length,
      ...this.isStopped ? starts : awaited.map((stop) => text.length - overlap(text, stop)),
    );
    this.#withheld = text.slice(end);
    return text.slice(0, end);
  }
}
