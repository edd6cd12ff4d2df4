// Replaces a file so that it is always whole: the old contents, or the new.
import { describe, fail } from "../errors.ts";
import { builtinModule, type BuiltinModules } from "../host.ts";
import { isA } from "../realms.ts";

type Files = BuiltinModules["node:fs/promises"];

/** As many as Linux follows. */
const MAX_LINKS = 40;
/** On Windows, a file that a virus scanner or an indexer has open cannot be renamed or replaced for a moment. */
const PASSING_ERRORS = ["EPERM", "EACCES", "EBUSY"];
const RETRY_WAITS_MS = [10, 30, 100, 300, 1000, 2000];

/** The file that `path` leads to, through any symbolic links, and its permissions if it exists. */
async function destinationOf(files: Files, path: string): Promise<{ path: string; mode?: number }> {
  const { dirname, isAbsolute } = builtinModule("node:path")!;
  for (let links = 0; links <= MAX_LINKS; links++) {
    const status = await files.lstat(path).catch(() => undefined);
    if (status?.isDirectory()) throw new Error("it is a folder");
    if (!status?.isSymbolicLink()) return { path, mode: status && status.mode & 0o777 };
    const target = await files.readlink(path);
    // Not normalised, as a ".." after a linked folder is for the system to resolve.
    path = isAbsolute(target) ? target : `${dirname(path)}/${target}`;
  }
  throw new Error("its symbolic links go round in a circle");
}

async function writeDraft(files: Files, draft: string, pieces: Iterable<Uint8Array>, mode?: number): Promise<void> {
  const file = await files.open(draft, "wx", mode);
  try {
    // Opening applies the umask. Some file systems have no permissions to set.
    if (mode !== undefined) await file.chmod(mode).catch(() => {});
    for (const piece of pieces) {
      for (let done = 0; done < piece.length;) done += (await file.write(piece.subarray(done))).bytesWritten;
    }
    await file.sync();
  } catch (error) {
    await file.close().finally(() => files.unlink(draft)).catch(() => {});
    throw error;
  }
  await file.close();
}

async function renamePatiently(files: Files, draft: string, path: string): Promise<void> {
  for (let tries = 0;; tries++) {
    try {
      return await files.rename(draft, path);
    } catch (cause) {
      const { code = "", message } = cause as Error & { code?: string };
      const mayPass = PASSING_ERRORS.includes(code) && tries < RETRY_WAITS_MS.length;
      if (!mayPass) throw new Error(`${message}. The finished file is at ${draft}`, { cause });
      await new Promise((resolve) => setTimeout(resolve, RETRY_WAITS_MS[tries]));
    }
  }
}

/** Writes end in the order of their calls. Different paths may name one file, so there is one line for them all. */
let earlierWrites: Promise<unknown> = Promise.resolve();

/** Gives `produce` a function that replaces the file at `target`, or at the end of its links, and keeps its permissions. */
export function writeAtomically(
  operation: string,
  target: string | URL,
  produce: (write: (pieces: Iterable<Uint8Array>) => Promise<void>) => Promise<void>,
): Promise<void> {
  const files = builtinModule("node:fs/promises")!;
  const given = /^file:/i.test(String(target))
    ? builtinModule("node:url")!.fileURLToPath(String(target))
    : String(target);
  const turn = earlierWrites;
  const writing = produce(async (pieces) => {
    try {
      const { path, mode } = await destinationOf(files, given);
      const draft = `${path}.${Math.random().toString(36).slice(2)}.tmp`;
      await writeDraft(files, draft, pieces, mode);
      await turn;
      await renamePatiently(files, draft, path);
    } catch (cause) {
      throw new Error(`${operation}: cannot write ${given}: ${(cause as Error).message}`, { cause });
    }
  });
  earlierWrites = writing.catch(() => {}).then(() => turn);
  return writing;
}

/** `alternative` is the call that gives the bytes instead. */
export function checkWritable(operation: string, path: unknown, alternative: string): void {
  if ((typeof path !== "string" && !isA("URL", path)) || /^https?:/i.test(String(path))) {
    fail(operation, `expected the path of a file and then the tree, got ${describe(path)} first`);
  }
  if (!builtinModule("node:fs/promises")) {
    fail(operation, `there is no file system here; await ${alternative} gives the bytes`);
  }
}
