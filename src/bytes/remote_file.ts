// A file on a server, fetched into memory whole or in the parts that are wanted.
import { fail } from "../errors.ts";
import { download, type Extent, isSameVersion, type RangeOptions } from "./download.ts";
import { checkSize, joinBytes } from "./pieces.ts";
import { addressOf, type TransferOptions } from "./transfer.ts";

/** The bytes of a file from `start` up to `end`. */
export interface Span {
  readonly start: number;
  readonly end: number;
}

interface Part {
  readonly start: number;
  readonly bytes: Uint8Array;
}

/** Fetching this much for nothing is quicker than another request. It also holds most headers. */
const SLACK_BYTES = 1 << 16;
/** A run is in memory twice while its chunks are joined. */
const MAX_RUN_BYTES = 1 << 28;

/** What came, which starts at 0 if the server would not give a range. */
export async function fetchPart(
  operation: string,
  url: string | URL,
  limit: number,
  options: RangeOptions,
): Promise<Part & { extent: Extent }> {
  let chunks: Uint8Array[] = [];
  let start = options.from ?? 0;
  let length = 0;
  let extent!: Extent;
  await download(operation, url, {
    begin(next) {
      extent = next;
      if (next.position === 0) [chunks, start, length] = [[], 0, 0];
      if (options.to === undefined) checkSize(operation, next.size ?? 0, limit);
    },
    write(chunk) {
      checkSize(operation, length += chunk.length, limit);
      chunks.push(chunk);
    },
  }, options);
  return { start, bytes: joinBytes(chunks), extent };
}

/** Joins spans that lie close together. */
function coalesce(spans: readonly Span[]): Span[] {
  const runs: { start: number; end: number }[] = [];
  for (const { start, end } of spans.toSorted((a, b) => a.start - b.start)) {
    const last = runs.at(-1);
    if (last && start <= last.end + SLACK_BYTES && end - last.start <= MAX_RUN_BYTES) {
      last.end = Math.max(last.end, end);
    } else runs.push({ start, end });
  }
  return runs;
}

export class RemoteFile {
  readonly size: number;
  readonly #parts: Part[];
  readonly #first: Extent;

  private constructor(
    readonly operation: string,
    readonly url: string | URL,
    readonly limit: number,
    readonly options: TransferOptions,
    opening: Part & { extent: Extent },
  ) {
    const { bytes, extent } = opening;
    const hasEnded = !extent.isRange && bytes.length < SLACK_BYTES;
    // A reply of unknown length was read to its end, as was a compressed one that hid the fact.
    this.size = hasEnded ? bytes.length : Math.max(extent.size ?? 0, bytes.length);
    this.#parts = [opening];
    this.#first = extent;
  }

  /** Fetches the start of the file. No more than `limit` bytes are ever fetched at once. */
  static async open(
    operation: string,
    url: string | URL,
    limit: number,
    options: TransferOptions,
  ): Promise<RemoteFile> {
    const opening = await fetchPart(operation, url, limit, { ...options, onProgress: undefined, to: SLACK_BYTES });
    return new RemoteFile(operation, url, limit, options, opening);
  }

  #holding({ start, end }: Span): Part | undefined {
    return this.#parts.findLast((part) => part.start <= start && end <= part.start + part.bytes.length);
  }

  /** `onBytes` is told how much of the run has come. */
  async #fetch({ start, end }: Span, onBytes?: (count: number) => void): Promise<void> {
    const part = await fetchPart(this.operation, this.url, this.limit, {
      ...this.options,
      from: start,
      to: end,
      version: this.#first,
      onProgress: ({ loaded }) => onBytes?.(Math.max(0, Math.min(loaded, end) - start)),
    });
    this.#parts.push(part);
    if (!isSameVersion(this.#first, part.extent) || !this.#holding({ start, end })) {
      fail(this.operation, `${addressOf(this.url)} changed while it was being read; try again`);
    }
  }

  /** Fetches these spans in few requests, ahead of their being read. */
  async prefetch(spans: readonly Span[]): Promise<void> {
    const lacking = spans.filter((span) => span.start < span.end && !this.#holding(span));
    const prefix = { start: 0, end: lacking.reduce((last, { end }) => Math.max(last, end), 0) };
    const runs = this.#first.isRange ? coalesce(lacking) : [prefix];
    if (!this.#first.isRange) checkSize(this.operation, prefix.end, this.limit);
    let loaded = this.#parts.reduce((sum, { bytes }) => sum + bytes.length, 0);
    const total = runs.reduce((sum, { start, end }) => sum + end - start, loaded);
    const report = (more: number) =>
      this.options.onProgress?.({ url: addressOf(this.url), loaded: loaded + more, total });
    report(0);
    for (const run of runs) {
      if (this.#holding(run)) report(run.end - run.start);
      else await this.#fetch(run, report);
      loaded += run.end - run.start;
    }
  }

  async read(start: number, length: number): Promise<Uint8Array> {
    if (length === 0) return new Uint8Array(0);
    const span = { start, end: start + length };
    if (!this.#holding(span)) await this.#fetch(span);
    const part = this.#holding(span)!;
    return part.bytes.subarray(start - part.start, span.end - part.start);
  }
}
