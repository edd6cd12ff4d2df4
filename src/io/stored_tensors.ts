// Reads the tensors of a safetensors file some rows at a time, so that neither it nor any one of them is held twice.
import { withFile } from "../bytes/random_access.ts";
import type { Source } from "../bytes/source.ts";
import type { DownloadOptions } from "../bytes/transfer.ts";
import type { Shape } from "../backend/view.ts";
import { fromValues } from "../tensor/create.ts";
import { scope } from "../tensor/handle.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { planFor } from "./archive.ts";
import { decodeEntry, type Entry } from "./safetensors.ts";

export interface StoredTensor {
  readonly name: string;
  readonly shape: Shape;
  /** Gives `use` all of it, or `length` rows from `start`, in a scope. Await one read before the next. */
  read<T>(use: (values: Tensor) => T, rows?: readonly [start: number, length: number]): Promise<T>;
}

/** Parts up to this size pass through the same buffers, as garbage would pile up faster than it is collected. */
const ROOM_BYTES = 2 << 20;

function rowsOf(entry: Entry, [first, length]: readonly [number, number]): Entry {
  const rowBytes = (entry.end - entry.start) / entry.shape[0];
  const start = entry.start + first * rowBytes;
  return { ...entry, shape: entry.shape.with(0, length), start, end: start + length * rowBytes };
}

/** Calls `visit` for each tensor whose name passes `filter`, one after another. It filters them all first. */
export function forEachStored(
  source: Source,
  filter: (name: string) => boolean,
  options: DownloadOptions,
  visit: (stored: StoredTensor) => Promise<void>,
): Promise<void> {
  return withFile("load", source, options, async (file) => {
    const { dataStart, wanted } = await planFor("load", file, () => filter);
    const [raw, widened] = [new ArrayBuffer(ROOM_BYTES), new ArrayBuffer(2 * ROOM_BYTES)];
    for (const entry of wanted) {
      const read: StoredTensor["read"] = async (use, rows) => {
        const part = rows ? rowsOf(entry, rows) : entry;
        const length = part.end - part.start;
        const isSmall = length <= ROOM_BYTES;
        const bytes = await file.read(dataStart + part.start, length, isSmall ? raw : undefined);
        const decoded = decodeEntry("load", part, bytes, true, isSmall ? widened : undefined);
        return scope(() => use(fromValues(...decoded, isSmall)));
      };
      await visit({ name: entry.name, shape: entry.shape, read });
    }
  });
}
