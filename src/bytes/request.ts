// One HTTP request, through its redirects.
import { fail, InputError } from "../errors.ts";
import { addressOf, type Attempt, retrying, type TransferOptions, TransientError } from "./transfer.ts";

/** As many as `fetch` follows. */
const MAX_REDIRECTS = 20;
const REDIRECTS = [301, 302, 303, 307, 308];
/** Lengths and ranges count encoded bytes, which `fetch` does not show. */
export const UNENCODED = { "accept-encoding": "identity" };

/** What a server said, apart from the file. */
export interface Reply {
  readonly status: number;
  readonly headers: Headers;
  /** Those of the last reply from the origin that was asked, which may be a redirect. Browsers show only the final ones. */
  readonly originHeaders: Headers;
}

/** A status that trying again will not change, such as 404. */
export class StatusError extends InputError {
  readonly status: number;
  readonly #headers: Headers;

  constructor(operation: string, url: string | URL, { status, statusText, headers }: Response) {
    const advice = status === 401 || status === 403 ? "; if the file is private, give a token in { headers }" : "";
    super(`${operation}: ${addressOf(url)} answered ${status} ${statusText}`.trimEnd() + advice);
    this.status = status;
    this.#headers = headers;
  }

  /** They are kept private, so that printing the error shows no cookie. */
  header(name: string): string | null {
    return this.#headers.get(name);
  }
}

export interface RequestOptions {
  readonly method: "GET" | "HEAD";
  /** The caller's, which stay with the first origin. */
  readonly headers: TransferOptions["headers"];
  /** Those that say which bytes are wanted. They go wherever the request does. */
  readonly terms: Record<string, string>;
}

export async function discard(response: Response): Promise<void> {
  await response.body?.cancel().catch(() => {});
}

/** Retry-After is seconds or a date. */
function retryAfterMs(headers: Headers): number {
  const value = headers.get("retry-after") ?? "";
  return (/^[\d.]+$/.test(value) ? 1000 * Number(value) : Date.parse(value) - Date.now()) || 0;
}

function parseUrl(url: string | URL, base?: URL): URL | undefined {
  try {
    // A page's relative address is resolved as `fetch` would.
    return new URL(base || /^\w+:/.test(String(url)) ? url : new Request(url).url, base);
  } catch {
    return undefined;
  }
}

/** Follows redirects by hand, as `fetch` would carry every header but Authorization to another origin. */
export async function send(
  operation: string,
  url: string | URL,
  { method, headers, terms }: RequestOptions,
  attempt: Attempt,
): Promise<{ response: Response; originHeaders: Headers }> {
  const ask = (target: URL, given: RequestOptions["headers"], redirect: "manual" | "follow") => {
    const headers = new Headers(given);
    for (const name in terms) headers.set(name, terms[name]);
    return attempt.wait(fetch(target.href, { method, headers, redirect, signal: attempt.signal }));
  };
  let target = parseUrl(url) ?? fail(operation, `${addressOf(url)} is not a valid URL`);
  let isHome = true;
  let originHeaders = new Headers();
  for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    let response = await ask(target, isHome ? headers : undefined, "manual");
    if (response.type === "opaqueredirect") {
      // A browser hides where a redirect leads, so it gets only the header that it drops on leaving the origin.
      const authorization = new Headers(headers).get("authorization");
      response = await ask(target, authorization ? { authorization } : undefined, "follow");
    }
    if (isHome) originHeaders = response.headers;
    const { status, statusText } = response;
    if (status === 408 || status === 429 || status >= 500) {
      await discard(response);
      throw new TransientError(`it answered ${status} ${statusText}`.trimEnd(), retryAfterMs(response.headers));
    }
    const location = response.headers.get("location");
    if (!REDIRECTS.includes(status) || location === null) return { response, originHeaders };
    await discard(response);
    const next = parseUrl(location, target);
    if (!next || !/^https?:$/.test(next.protocol)) {
      fail(operation, `${addressOf(url)} redirects to something other than an http or https address`);
    }
    isHome &&= next.origin === target.origin;
    target = next;
  }
  return fail(operation, `${addressOf(url)} redirects more than ${MAX_REDIRECTS} times`);
}

/** Asks about a file without fetching it. A status such as 404 is returned, not thrown. */
export function head(operation: string, url: string | URL, options: TransferOptions = {}): Promise<Reply> {
  return retrying(operation, url, options, async (attempt) => {
    const requestOptions: RequestOptions = { method: "HEAD", headers: options.headers, terms: UNENCODED };
    const { response, originHeaders } = await send(operation, url, requestOptions, attempt);
    await discard(response);
    return { status: response.status, headers: response.headers, originHeaders };
  });
}
