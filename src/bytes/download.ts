// Streams a file, or a range of it, from a server, and resumes where a reply breaks off.
import { fail } from "../errors.ts";
import { platform } from "../host.ts";
import { discard, send, StatusError, UNENCODED } from "./request.ts";
import { addressOf, type Attempt, retrying, type TransferOptions, TransientError } from "./transfer.ts";

/** What tells one state of a file from another. Servers need not give either. */
export interface Version {
  /** The ETag, or else the date of the last change. */
  readonly tag?: string;
  readonly size?: number;
}

/** What a reply holds. */
export interface Extent extends Version {
  readonly position: number;
  /** False if it is the whole file, whatever was asked for. */
  readonly isRange: boolean;
}

export interface Sink {
  /** Called before each reply's bytes. `position` is where they go: where the last ended, or 0 to start again. */
  begin(extent: Extent): void | Promise<void>;
  /** The sink may keep `chunk`. */
  write(chunk: Uint8Array): void | Promise<void>;
}

export interface RangeOptions extends TransferOptions {
  /** The first byte that is wanted. Default 0. */
  from?: number;
  /** The byte to stop before, though more may come. Default: the end of the file. */
  to?: number;
  /** The version from which the bytes before `from` came. If the file has changed since, all of it comes. */
  version?: Version;
}

export function isSameVersion(earlier: Version, later: Version): boolean {
  const agree = (a: unknown, b: unknown) => a === undefined || b === undefined || a === b;
  return agree(earlier.tag, later.tag) && agree(earlier.size, later.size);
}

const tagOf = ({ headers }: Response) => headers.get("etag") ?? headers.get("last-modified") ?? undefined;
const isEncoded = ({ headers }: Response) => (headers.get("content-encoding") ?? "identity") !== "identity";

/** Whether a reply with no length would look whole if it were cut. Node overlooks a missing last chunk on closing. */
function endsByClosing({ headers, url, type }: Response): boolean {
  const isFramed = headers.has("transfer-encoding") && headers.get("connection")?.toLowerCase() !== "close";
  return !isFramed && type !== "cors" && /^https?:/.test(url);
}

class Download {
  #position: number;
  #furthest: number;
  #version: Version;
  /** Whether the next request is for a range. */
  #asksRange: boolean;
  /** Set once the server has compressed a reply though asked not to. */
  #isAlwaysEncoded = false;

  constructor(
    readonly operation: string,
    readonly url: string | URL,
    readonly sink: Sink,
    readonly options: RangeOptions,
  ) {
    this.#position = this.#furthest = options.from ?? 0;
    this.#version = options.version ?? {};
    this.#asksRange = this.#position > 0 || options.to !== undefined;
  }

  #range(): Record<string, string> | undefined {
    if (!this.#asksRange || this.#isAlwaysEncoded) return undefined;
    const { to } = this.options;
    const { tag } = this.#version;
    const range = `bytes=${this.#position}-${to === undefined ? "" : to - 1}`;
    // A page may not send If-Range to another origin without leave. The tag of the reply is checked anyway.
    return tag && !tag.startsWith("W/") && platform() ? { range, "if-range": tag } : { range };
  }

  /** Where a partial reply ends. Undefined unless it continues the very bytes that have come so far. */
  #acceptRange(response: Response): number | undefined {
    const match = /^bytes (\d+)-(\d+)\/(\d+)$/i.exec(response.headers.get("content-range") ?? "");
    if (response.status !== 206 || !match) return undefined;
    const [first, last, size] = match.slice(1).map(Number);
    const version = { tag: tagOf(response) ?? this.#version.tag, size };
    const fits = first === this.#position && first <= last && last < size;
    if (!fits || !isSameVersion(this.#version, version)) return undefined;
    this.#version = version;
    return last + 1;
  }

  /** Where a whole reply ends, if that is certain. */
  #acceptWhole(response: Response): number | undefined {
    const length = isEncoded(response) ? "" : response.headers.get("content-length") ?? "";
    this.#version = { tag: tagOf(response), size: /^\d+$/.test(length) ? Number(length) : undefined };
    this.#position = 0;
    // A page cannot see whether a reply from another origin was compressed. The browser checks its length.
    return response.type === "cors" ? undefined : this.#version.size;
  }

  #report(total: number | undefined): void {
    const loaded = this.#position;
    this.options.onProgress?.({ url: addressOf(this.url), loaded, total: loaded <= total! ? total : undefined });
  }

  /** Passes on a reply that should end at `end`, or enough of it. */
  async #receive(response: Response, end: number | undefined, attempt: Attempt): Promise<void> {
    const { to = Infinity } = this.options;
    const reader = response.body?.getReader();
    try {
      while (reader) {
        const { done, value } = await attempt.wait(reader.read());
        attempt.signal.throwIfAborted();
        if (done) break;
        if (this.#position + value.length > end!) {
          fail(this.operation, `${addressOf(this.url)} sent more bytes than it announced`);
        }
        await this.sink.write(value);
        this.#position += value.length;
        attempt.hasAdvanced ||= this.#position > this.#furthest;
        this.#furthest = Math.max(this.#furthest, this.#position);
        this.#report(this.#version.size);
        if (this.#position >= to && to < end!) return;
      }
    } finally {
      await reader?.cancel().catch(() => {});
    }
    if (this.#position < end!) throw new TransientError(`the reply ended after ${this.#position} of ${end} bytes`);
  }

  /** A server that gave no length with the file may still give one when asked. */
  async #confirmEnd(attempt: Attempt): Promise<void> {
    const requestOptions = { method: "HEAD", headers: this.options.headers, terms: UNENCODED } as const;
    const reply = await send(this.operation, this.url, requestOptions, attempt).catch(() => undefined);
    if (!reply) return;
    const { response } = reply;
    await discard(response);
    const size = response.ok && !isEncoded(response) ? Number(response.headers.get("content-length")) : 0;
    if (this.#position < size) throw new TransientError(`the reply ended after ${this.#position} of ${size} bytes`);
  }

  /** Makes one request, and says whether that was enough. */
  async #fetchMore(attempt: Attempt): Promise<boolean> {
    const { operation, url, options: { headers, to = Infinity } } = this;
    const range = this.#range();
    const terms = this.#isAlwaysEncoded ? {} : { ...UNENCODED, ...range };
    const { response } = await send(operation, url, { method: "GET", headers, terms }, attempt);
    try {
      const isRange = response.status === 206 || response.status === 416;
      if (response.status === 206 && !range) {
        fail(operation, `${addressOf(url)} answered 206, with part of the file, when asked for all of it`);
      }
      if (!response.ok && !(isRange && range)) throw new StatusError(operation, url, response);
      if (isEncoded(response) && !this.#isAlwaysEncoded) {
        // Deno decodes a reply only if the request allowed for that.
        this.#isAlwaysEncoded = true;
        return false;
      }
      const end = isRange ? this.#acceptRange(response) : this.#acceptWhole(response);
      if (isRange && end === undefined) {
        this.#asksRange = false;
        return false;
      }
      this.#asksRange = this.#version.size !== undefined;
      await this.sink.begin({ ...this.#version, position: this.#position, isRange });
      await this.#receive(response, end, attempt);
      if (end === undefined && endsByClosing(response)) await this.#confirmEnd(attempt);
      return !isRange || this.#position >= Math.min(to, this.#version.size!);
    } finally {
      await discard(response);
    }
  }

  async run(attempt: Attempt): Promise<void> {
    // With no tag, nothing shows that the rest would be of the same file.
    const hasBegun = this.#position > (this.options.from ?? 0);
    if (hasBegun && !this.#version.tag && this.options.to === undefined) this.#asksRange = false;
    // A server may give less of a range than was asked for.
    while (!await this.#fetchMore(attempt));
    if (this.#version.size === undefined) this.#report(this.#position);
  }
}

/**
 * Resolves once `sink` has had every byte that is wanted. Throws a `StatusError` for a status such as 404, and a
 * `NetworkError` when tries run out. Progress counts from the start of the file.
 */
export function download(operation: string, url: string | URL, sink: Sink, options: RangeOptions = {}): Promise<void> {
  const transfer = new Download(operation, url, sink, options);
  return retrying(operation, url, options, (attempt) => transfer.run(attempt));
}
