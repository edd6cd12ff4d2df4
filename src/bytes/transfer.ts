// What every download shares: its options, its errors, and trying again.
import { checkFunction, describe, fail } from "../errors.ts";

/** How far the download of one file has come. */
export interface DownloadProgress {
  /** The file's address, without its query or password. */
  readonly url: string;
  /** Bytes so far. It falls back if the download has to start again. */
  readonly loaded: number;
  /** Bytes to be fetched from this file in all, if the server says. */
  readonly total: number | undefined;
}

/**
 * The options of whatever takes a URL.
 *
 * - After status 408, 429 or 5xx, a dropped connection or 30 seconds of silence, a download is tried again. A
 *   `Retry-After` of up to a minute is obeyed. It gives up after five tries in a row that get no further, or fifty in
 *   all.
 * - It resumes where it broke off if the server gives ranges, a length, and an `ETag` or `Last-Modified`. Otherwise it
 *   starts again.
 * - If a file changes while its tensors are fetched, loading throws. Without an `ETag` or `Last-Modified`, only a
 *   change of size is noticed.
 * - A CSV file that is cut short goes unnoticed if the server never gives a length and ends its replies by closing the
 *   connection.
 * - A browser hides where a redirect leads, so there `Authorization` is the only header that follows one, and only
 *   within the origin.
 * - Shards and external data are asked for with the same headers and query. Errors and progress leave the query out.
 */
export interface DownloadOptions {
  /** Sent with each request, as in `{ Authorization: "Bearer …" }`, but never after a redirect to another origin. */
  headers?: Record<string, string> | Headers | [string, string][];
  /** Stops the reading, which then rejects with the signal's reason. */
  signal?: AbortSignal;
  /** Called as bytes arrive from a server. */
  onProgress?: (progress: DownloadProgress) => void;
}

export const DOWNLOAD_OPTIONS = ["headers", "signal", "onProgress"] as const;

export interface RetryPolicy {
  /** A server that sends nothing for this long is taken to have dropped the connection. */
  readonly stallMs: number;
  /** The wait after each failure in a row. One more failure ends the download. */
  readonly waitsMs: readonly number[];
  /** The most that a server's Retry-After can ask for. */
  readonly longestWaitMs: number;
}

export interface TransferOptions extends DownloadOptions {
  retryPolicy?: RetryPolicy;
}

const RETRY_POLICY: RetryPolicy = { stallMs: 30_000, waitsMs: [200, 400, 800, 1600], longestWaitMs: 60_000 };
/** Even for a download that gets further each time. */
const MAX_TRIES = 50;

function headersFrom(operation: string, given: DownloadOptions["headers"]): Headers {
  try {
    const headers = new Headers(given);
    const isUnset = Object.values(given ?? {}).includes(undefined);
    if (!isUnset) return headers;
  } catch { /* The runtime's message would quote the value, which may be a token. */ }
  return fail(operation, 'headers must be names with one line of text each, as in { Authorization: "Bearer …" }');
}

/** Also throws if the signal has already fired. */
export function checkDownloadOptions(operation: string, { headers, signal, onProgress }: DownloadOptions): void {
  if (headers !== undefined && headersFrom(operation, headers).has("range")) {
    fail(operation, "headers cannot include Range, as part of a file would be taken for the whole");
  }
  if (onProgress !== undefined) checkFunction(operation, "onProgress", onProgress);
  if (signal !== undefined && typeof signal?.throwIfAborted !== "function") {
    fail(operation, `signal must be an AbortSignal, such as controller.signal, got ${describe(signal)}`);
  }
  signal?.throwIfAborted();
}

/** A URL that is fit to show: passwords and signatures are left out. */
export function addressOf(url: string | URL): string {
  return String(url).replace(/^(data:[^,]*),[^]*/i, "$1").replace(/\/\/[^/]*@/, "//").replace(/[?#][^]*/, "");
}

/** The server could not be reached, or kept failing. */
export class NetworkError extends Error {}

/** A failure that may pass. */
export class TransientError extends Error {
  constructor(problem: string, readonly retryAfterMs = 0) {
    super(problem);
  }
}

/** The runtime's own error quotes the whole URL, so it is not kept as a cause. */
function transientFrom(error: Error): TransientError {
  const { message } = error.cause instanceof Error ? error.cause : error;
  return new TransientError(message.replace(/https?:\/\/[^\s)"]+/g, addressOf));
}

/** One try, which ends early if the caller aborts or the server stalls. */
export class Attempt {
  readonly #controller = new AbortController();
  /** For `fetch`. */
  readonly signal: AbortSignal = this.#controller.signal;
  /** Set once the try has got further than any before it. */
  hasAdvanced = false;

  constructor(readonly stallMs: number) {}

  /** Waits for the network, and turns its failures into transient errors. */
  async wait<T>(step: Promise<T>): Promise<T> {
    const timer = setTimeout(
      () => this.end(new TransientError(`nothing came for ${this.stallMs / 1000} s`)),
      this.stallMs,
    );
    try {
      return await step;
    } catch (error) {
      this.signal.throwIfAborted();
      // A refused permission already says which flag grants it.
      throw (error as Error).name === "NotCapable" ? error : transientFrom(error as Error);
    } finally {
      clearTimeout(timer);
    }
  }

  end(reason?: unknown): void {
    this.#controller.abort(reason);
  }
}

function pause(milliseconds: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const finish = () => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", finish);
      resolve();
    };
    const timer = setTimeout(finish, milliseconds);
    signal?.addEventListener("abort", finish);
  });
}

/** Calls `work` again after each `TransientError`, a bounded number of times. */
export async function retrying<T>(
  operation: string,
  url: string | URL,
  { signal, retryPolicy = RETRY_POLICY }: TransferOptions,
  work: (attempt: Attempt) => Promise<T>,
): Promise<T> {
  let failures = 0;
  for (let tries = 1;; tries++) {
    signal?.throwIfAborted();
    const attempt = new Attempt(retryPolicy.stallMs);
    const abort = () => attempt.end(signal!.reason);
    signal?.addEventListener("abort", abort);
    try {
      const result = await work(attempt);
      signal?.throwIfAborted();
      return result;
    } catch (error) {
      signal?.throwIfAborted();
      if (!(error instanceof TransientError)) throw error;
      if (attempt.hasAdvanced) failures = 0;
      // The bytes of a data: or blob: URL are here already, or never will be.
      if (failures === retryPolicy.waitsMs.length || tries === MAX_TRIES || /^(data|blob):/i.test(String(url))) {
        const count = tries > 1 ? ` in ${tries} tries` : "";
        throw new NetworkError(`${operation}: cannot download ${addressOf(url)}${count}: ${error.message}`);
      }
      await pause(
        Math.max(retryPolicy.waitsMs[failures++], Math.min(error.retryAfterMs, retryPolicy.longestWaitMs)),
        signal,
      );
    } finally {
      signal?.removeEventListener("abort", abort);
    }
  }
}
