// Writing the files of a repository.
import { writeAtomically } from "../bytes/atomic_write.ts";
import { describe, fail } from "../errors.ts";
import { builtinModule } from "../host.ts";
import { encodePlain } from "../io/checkpoint.ts";
import { isA } from "../realms.ts";
import { dispose, scope } from "../tensor/handle.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { mapTensors } from "../tensor/trees.ts";
import { localPath } from "./open.ts";
import { checkPath } from "./repository.ts";

export interface FolderContents {
  /** The tensors of each safetensors file, by its path without that ending. */
  readonly weights: Readonly<Record<string, Record<string, Tensor>>>;
  readonly texts: ReadonlyMap<string, string>;
  /** What makes the bytes of each other file, by its path. */
  readonly others?: Readonly<Record<string, () => Promise<Uint8Array>>>;
  /** Files that an earlier save may have left, and that would not agree with these. They are removed. */
  readonly stale?: readonly string[];
}

async function writeDrafts(operation: string, drafts: string, contents: FolderContents): Promise<string[]> {
  const { weights, texts, others = {} } = contents;
  const paths: string[] = [];
  const next = (path: string) => `${drafts}/${paths.push(checkPath(path)) - 1}`;
  for (const [path, make] of Object.entries(others)) {
    const bytes = await make();
    await writeAtomically(operation, next(path), (write) => write([bytes]));
  }
  for (const [stem, tensors] of Object.entries(weights)) {
    await writeAtomically(operation, next(`${stem}.safetensors`), (write) => encodePlain(operation, tensors, write));
  }
  for (const [path, text] of texts) {
    await writeAtomically(operation, next(path), (write) => write([new TextEncoder().encode(text)]));
  }
  return paths;
}

/** Writes the values that the tensors have at this call. No file of the folder changes until all are on the disk. */
export async function writeFolder(
  operation: string,
  target: string | URL,
  gather: () => FolderContents,
): Promise<void> {
  if ((typeof target !== "string" && !isA("URL", target)) || /^https?:/i.test(String(target))) {
    fail(operation, `expected a folder and then the model, got ${describe(target)} first`);
  }
  const files = builtinModule("node:fs/promises") ?? fail(operation, "there is no file system here");
  const { dirname } = builtinModule("node:path")!;
  const folder = localPath(target);
  const drafts = `${folder}/.${Math.random().toString(36).slice(2)}.tmp`;
  const contents = scope(() => {
    const { weights, ...rest } = gather();
    return { weights: mapTensors(weights, (x) => x.detach()), ...rest };
  });
  try {
    await files.mkdir(drafts, { recursive: true });
    const paths = await writeDrafts(operation, drafts, contents);
    for (const path of paths) await files.mkdir(dirname(`${folder}/${path}`), { recursive: true });
    for (const path of contents.stale ?? []) {
      if (await files.lstat(`${folder}/${path}`).catch(() => false)) await files.unlink(`${folder}/${path}`);
    }
    for (const [i, path] of paths.entries()) await files.rename(`${drafts}/${i}`, `${folder}/${path}`);
  } finally {
    dispose(contents.weights);
    await files.rm(drafts, { recursive: true, force: true }).catch(() => {});
  }
}
