// A repository on the Hugging Face hub, at one commit.
import { download } from "../bytes/download.ts";
import { head, type Reply } from "../bytes/request.ts";
import { readSource } from "../bytes/source.ts";
import { addressOf, NetworkError, type RetryPolicy, type TransferOptions } from "../bytes/transfer.ts";
import { fail } from "../errors.ts";
import { MAX_FILE_BYTES } from "../io/safetensors.ts";
import { Cache, isCommit } from "./cache.ts";
import { damageTo, type Listing } from "./checksum.ts";
import { cacheFolder, endpoint, isOffline } from "./settings.ts";
import { escapedPath, type Held, type Store } from "./store.ts";

/** With a copy in the cache, a hub that does not answer is not worth waiting for. */
const IMPATIENT: RetryPolicy = { stallMs: 10_000, waitsMs: [], longestWaitMs: 0 };

const TOKEN_ADVICE = "give a token in { token } or HF_TOKEN";

function explain({ status, originHeaders }: Reply, name: string, revision: string): string {
  const code = originHeaders.get("x-error-code");
  if (code === "GatedRepo") return `${name} is gated: accept its terms on the hub, and ${TOKEN_ADVICE}`;
  if (code === "RevisionNotFound") return `${name} has no revision "${revision}"`;
  return `there is no folder ${name}, and ${addressOf(endpoint())} answered ${status} for a model of that name; ` +
    `check its spelling, or if it is private, ${TOKEN_ADVICE}`;
}

function listingFrom(url: string, { headers, originHeaders }: Reply): Listing {
  const etag = originHeaders.get("x-linked-etag") ?? originHeaders.get("etag") ?? headers.get("etag");
  const plainLength = headers.has("content-encoding") ? null : headers.get("content-length");
  return {
    url,
    etag: etag?.replace(/^W\/|"/g, ""),
    size: Number(originHeaders.get("x-linked-size") ?? plainLength) || undefined,
  };
}

export class HubStore implements Store {
  readonly #cache: Cache | undefined;
  /** Unknown only if a mirror does not say. Then nothing is cached. */
  #commit: string | undefined;
  /** Why nothing may be asked of the hub, if that is so. */
  #offline: string | undefined = isOffline() ? "HF_HUB_OFFLINE is set" : undefined;

  constructor(
    readonly operation: string,
    readonly name: string,
    readonly revision: string,
    readonly options: TransferOptions,
  ) {
    const root = cacheFolder();
    this.#cache = root === undefined ? undefined : new Cache(root, name);
  }

  /** Settles the commit, by asking about a file that the repository should have. */
  async open(probe: string): Promise<void> {
    const known = await this.#cache?.commitOf(this.revision);
    const isCached = known !== undefined && await this.#cache!.find(known, probe) !== undefined;
    if (isCached && (this.#offline || isCommit(this.revision))) return void (this.#commit = known);
    if (this.#offline) fail(this.operation, `${this.name} is not in the cache, and ${this.#offline}`);
    try {
      await this.#askForCommit(probe, isCached);
    } catch (error) {
      if (!(isCached && error instanceof NetworkError)) throw error;
      this.#commit = known;
      this.#offline = "the hub cannot be reached";
    }
  }

  async #askForCommit(probe: string, isCached: boolean): Promise<void> {
    const retryPolicy = isCached ? IMPATIENT : this.options.retryPolicy;
    const reply = await head(this.operation, this.#urlOf(probe), { ...this.options, retryPolicy });
    const code = reply.originHeaders.get("x-error-code");
    if (reply.status !== 200 && code !== "EntryNotFound") {
      // The hub's own refusals have a code. One without is from something in between.
      if (isCached && code === null) throw new NetworkError();
      fail(this.operation, explain(reply, this.name, this.revision));
    }
    const commit = reply.originHeaders.get("x-repo-commit") ?? "";
    if (isCommit(commit)) this.#commit = commit;
  }

  /** Points the revision at this commit in the cache. Until a load has all its files, the older one serves offline. */
  async finish(): Promise<void> {
    if (this.#commit) await this.#cache?.noteCommit(this.revision, this.#commit);
  }

  #urlOf(path: string): string {
    return `${endpoint()}/${this.name}/resolve/${encodeURIComponent(this.#commit ?? this.revision)}/${
      escapedPath(path)
    }`;
  }

  #cached(path: string): Promise<string | undefined> | undefined {
    return this.#commit === undefined ? undefined : this.#cache?.find(this.#commit, path);
  }

  async #list(path: string): Promise<Listing | undefined> {
    const commit = this.#commit;
    if (this.#offline || (commit && await this.#cache?.knowsAbsent(commit, path))) return undefined;
    const url = this.#urlOf(path);
    const reply = await head(this.operation, url, this.options);
    if (reply.status === 200) return listingFrom(url, reply);
    const isAbsent = reply.status === 404 &&
      (reply.originHeaders.get("x-error-code") ?? "EntryNotFound") === "EntryNotFound";
    if (!isAbsent) {
      fail(this.operation, `${addressOf(url)} answered ${reply.status}; if it is private, ${TOKEN_ADVICE}`);
    }
    if (commit) await this.#cache?.noteAbsent(commit, path);
  }

  get gapAdvice(): string {
    return this.#offline ? ` in the cache, and ${this.#offline}` : "";
  }

  async has(path: string): Promise<boolean> {
    return (await this.#cached(path) ?? await this.#list(path)) !== undefined;
  }

  async get(path: string): Promise<Held | undefined> {
    const cached = await this.#cached(path);
    if (cached) return cached;
    const listing = await this.#list(path);
    return listing && (await this.#fetchToCache(path, listing) ?? await this.#fetchToMemory(listing));
  }

  #fetchToCache(path: string, listing: Listing): Promise<string | undefined> | undefined {
    const { url, etag = "" } = listing;
    // The tag becomes a file's name.
    if (!this.#commit || !/^[\w-]+$/.test(etag)) return undefined;
    return this.#cache?.add(this.#commit, path, etag, async (sink, draft) => {
      await download(this.operation, url, sink, this.options);
      await this.#check(draft, listing);
    });
  }

  async #fetchToMemory(listing: Listing): Promise<Uint8Array> {
    const bytes = await readSource(this.operation, listing.url, MAX_FILE_BYTES, this.options);
    await this.#check(bytes, listing);
    return bytes;
  }

  async #check(held: Held, listing: Listing): Promise<void> {
    const damage = await damageTo(held, listing);
    if (damage) throw new NetworkError(`${this.operation}: ${addressOf(listing.url)} arrived damaged: ${damage}`);
  }
}
