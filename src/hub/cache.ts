// One repository's folder in the cache that Python uses. Files appear there whole or not at all, so processes can share it.
import { writeAtomically } from "../bytes/atomic_write.ts";
import type { Sink } from "../bytes/download.ts";
import { readSource } from "../bytes/source.ts";
import { builtinModule, type FileHandle } from "../host.ts";
import { kindAt } from "./store.ts";

export const isCommit = (text: string): boolean => /^[\da-f]{40}$/.test(text);

const MAX_REF_BYTES = 1024;
const files = () => builtinModule("node:fs/promises")!;

async function makeRoomFor(path: string): Promise<void> {
  await files().mkdir(builtinModule("node:path")!.dirname(path), { recursive: true });
}

/** Writes what a download gives to `file`, from the start again if the download does. */
function sinkFor(file: FileHandle): Sink {
  let position = 0;
  return {
    begin: (extent) => file.truncate(position = extent.position),
    async write(chunk) {
      for (let done = 0; done < chunk.length;) {
        const { bytesWritten } = await file.write(chunk, done, chunk.length - done, position);
        done += bytesWritten;
        position += bytesWritten;
      }
    },
  };
}

export class Cache {
  readonly #folder: string;

  constructor(root: string, name: string) {
    this.#folder = `${root}/models--${name.replace("/", "--")}`;
  }

  /** The commit that a branch or a tag last had. */
  async commitOf(revision: string): Promise<string | undefined> {
    if (isCommit(revision)) return revision;
    const bytes = await readSource("cache", `${this.#folder}/refs/${revision}`, MAX_REF_BYTES).catch(() => undefined);
    const commit = new TextDecoder().decode(bytes).trim();
    return isCommit(commit) ? commit : undefined;
  }

  async find(commit: string, path: string): Promise<string | undefined> {
    const place = `${this.#folder}/snapshots/${commit}/${path}`;
    return await kindAt(place) === "file" ? place : undefined;
  }

  async knowsAbsent(commit: string, path: string): Promise<boolean> {
    return await kindAt(`${this.#folder}/.no_exist/${commit}/${path}`) === "file";
  }

  async noteCommit(revision: string, commit: string): Promise<void> {
    if (await this.commitOf(revision) !== commit) await this.#note(`refs/${revision}`, commit);
  }

  noteAbsent(commit: string, path: string): Promise<void> {
    return this.#note(`.no_exist/${commit}/${path}`, "");
  }

  /** A cache that can only be read is still of use. */
  async #note(name: string, text: string): Promise<void> {
    const path = `${this.#folder}/${name}`;
    const write = () => writeAtomically("cache", path, (write) => write([new TextEncoder().encode(text)]));
    await makeRoomFor(path).then(write).catch(() => {});
  }

  /**
   * Files the contents called `etag` as `path`. Unless they are here already, `fill` writes them to a draft, and throws if
   * they are not right. Gives the file's place, or undefined if the cache cannot be written to.
   */
  async add(
    commit: string,
    path: string,
    etag: string,
    fill: (sink: Sink, draft: string) => Promise<void>,
  ): Promise<string | undefined> {
    const blob = `${this.#folder}/blobs/${etag}`;
    if (!await kindAt(blob) && !await this.#addBlob(blob, fill)) return undefined;
    const place = `${this.#folder}/snapshots/${commit}/${path}`;
    await makeRoomFor(place);
    try {
      await files().symlink(`${"../".repeat(path.split("/").length + 1)}blobs/${etag}`, place);
    } catch {
      // Another process was first, or as on Windows, links need a privilege.
      if (!await kindAt(place)) await files().rename(blob, place);
    }
    return place;
  }

  async #addBlob(blob: string, fill: (sink: Sink, draft: string) => Promise<void>): Promise<boolean> {
    const draft = `${blob}.${Math.random().toString(36).slice(2)}.incomplete`;
    const file = await makeRoomFor(draft).then(() => files().open(draft, "wx")).catch(() => undefined);
    if (!file) return false;
    try {
      await fill(sinkFor(file), draft).then(() => file.sync()).finally(() => file.close());
      await files().rename(draft, blob);
      return true;
    } catch (error) {
      await files().unlink(draft).catch(() => {});
      throw error;
    }
  }
}
