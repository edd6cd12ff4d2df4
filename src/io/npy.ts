// Arrays as NumPy saves them: .npy, and .npz, which is a zip archive of those.

import { sizeOf } from "../backend/view.ts";
import { isGzipped } from "../bytes/compression.ts";
import { reverseEach } from "../bytes/order.ts";
import { type OpenFile, withFile } from "../bytes/random_access.ts";
import { readUnzipped, type Source } from "../bytes/source.ts";
import { DOWNLOAD_OPTIONS, type DownloadOptions } from "../bytes/transfer.ts";
import { Zip } from "../bytes/zip.ts";
import { checkFunction, checkOptions, describe, fail, showList } from "../errors.ts";
import { Complex } from "../tensor/complex.ts";
import { fromValues } from "../tensor/create.ts";
import { scope } from "../tensor/handle.ts";
import { checkRank } from "../tensor/shape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { decodeElements, ELEMENT_TYPES, type ElementType, partsOf } from "./elements.ts";
import { LOOKALIKES, MAX_FILE_BYTES, START_BYTES } from "./safetensors.ts";

/** The options of `readNpy`. */
export interface NpyOptions extends DownloadOptions {
  /** Picks the arrays of an `.npz` to read, by name. The default is all. */
  filter?: (name: string) => boolean;
}

const MAGIC = "\x93NUMPY";
/** NumPy's own limit is 10,000. */
const MAX_HEADER_BYTES = 65_535;
/** What zipping a folder adds: the folders themselves, and the notes that macOS keeps on files. */
const NOT_CONTENTS = /[\\/]$|^__MACOSX\/|(^|\/)\.DS_Store$/;

const textOf = (bytes: Uint8Array) => Array.from(bytes, (byte) => String.fromCharCode(byte)).join("");

/** For complex numbers, that of each part. */
function typeOf(operation: string, description: string): ElementType {
  const [, kind, width] = /^[<>|=]?([a-zA-Z])(\d*)/.exec(description) ?? [];
  if (kind === "O") {
    fail(operation, "it holds pickled objects, and reading those can run code; save an array of numbers");
  }
  const name = kind === "c"
    ? `F${4 * Number(width)}`
    : "fiu".includes(kind)
    ? kind.toUpperCase() + 8 * Number(width)
    : "";
  return ELEMENT_TYPES.get(kind === "b" ? "BOOL" : name) ??
    fail(
      operation,
      `it holds ${describe(description)}, and only booleans, integers, floats and complex numbers are read`,
    );
}

/** The header is a dictionary, in Python's notation. */
function headerOf(operation: string, bytes: Uint8Array) {
  if (textOf(bytes.subarray(0, MAGIC.length)) !== MAGIC) fail(operation, "this is not an .npy or .npz file");
  const version = bytes[6];
  if (version > 3) fail(operation, `its format is version ${version}, and only those up to 3 are read`);
  const start = version === 1 ? 10 : 12;
  const length = bytes.subarray(8, start).reduceRight((high, low) => 256 * high + low, 0);
  if (length > MAX_HEADER_BYTES || start + length > bytes.length) fail(operation, "its header is cut off or too long");
  const text = textOf(bytes.subarray(start, start + length)).replaceAll('"', "'");
  const [description, order, lengths] = [
    /'descr': *(?:'([^']*)'|(\[))/,
    /'fortran_order': *(True|False)/,
    /'shape': *\(([\dL, ]*)\)/,
  ]
    .map((pattern) => pattern.exec(text)?.slice(1).join("") ?? fail(operation, "its header is damaged"));
  if (description === "[") fail(operation, "it holds records; save each field as an array of its own");
  const shape = lengths.match(/\d+/g)?.map(Number) ?? [];
  checkRank(operation, shape.length);
  return { description, isColumnMajor: order === "True", shape, dataStart: start + length };
}

/** Checks and decodes `bytes`, which it may alter and keep. Gives the step that makes the tensor. */
function decodeArray(operation: string, bytes: Uint8Array): () => Tensor | Complex {
  const { description, isColumnMajor, shape, dataStart } = headerOf(operation, bytes);
  const type = typeOf(operation, description);
  const data = bytes.subarray(dataStart);
  const isComplex = /^[<>|=]?c/.test(description);
  const wanted = sizeOf(shape) * type.width * (isComplex ? 2 : 1);
  if (data.length !== wanted) {
    const problem = data.length < wanted ? "is cut off" : "has more data after its array";
    fail(
      operation,
      `it ${problem}: ${showList(shape)} takes ${wanted} bytes, and it has ${data.length}`,
    );
  }
  if (description[0] === ">") reverseEach(data, type.width);
  const values = decodeElements(
    type,
    data,
    true,
    (value) => fail(operation, `it holds ${value}, which does not fit in int32`),
  );
  const arranged = (part: typeof values) =>
    isColumnMajor
      ? scope(() => fromValues(part, shape.toReversed(), type.dtype).transpose())
      : fromValues(part, shape, type.dtype);
  if (!isComplex) return () => arranged(values);
  const [re, im] = partsOf(values);
  return () => new Complex(arranged(re), arranged(im));
}

function checkTotal(size: number): void {
  if (size > MAX_FILE_BYTES) fail("readNpy", "the arrays are larger than the limit of 4 GB");
}

async function readNpz(file: OpenFile, filter: (name: string) => boolean): Promise<Record<string, Tensor | Complex>> {
  const members = (await new Zip("readNpy", file).members()).filter(({ name }) => !NOT_CONTENTS.test(name));
  const other = members.find(({ name }) => !name.endsWith(".npy"));
  if (other) fail("readNpy", `this zip archive is not an .npz file: it holds ${describe(other.name)}`);
  const arrays = members.map((member) => ({ ...member, name: member.name.slice(0, -".npy".length) }));
  const wanted = arrays.filter(({ name }) => filter(name));
  checkTotal(wanted.reduce((total, { size }) => total + size, 0));
  const makers = new Map<string, () => Tensor | Complex>();
  for (const { name, read } of wanted) makers.set(name, decodeArray(`readNpy: ${describe(name)}`, await read()));
  return Object.fromEntries([...makers].map(([name, make]) => [name, make()]));
}

/** The arrays of an `.npz` file, by name. */
export function readNpy(source: `${string}.npz`, options?: NpyOptions): Promise<Record<string, Tensor>>;
/**
 * Reads what `numpy.save` wrote as a tensor, and what `savez` or `savez_compressed` wrote as a record of them, up to 4 GB.
 * float16 becomes float32, and other integers than uint8 become int32, which they must fit. Pickled objects are refused.
 * Complex numbers become a `Complex`. `Arrays` is the caller's word for which it is.
 *
 * ```ts no-run
 * const embeddings = await readNpy("embeddings.npy");
 * const { x_train, y_train } = await readNpy("mnist.npz");
 * ```
 */
export function readNpy<Arrays extends Tensor | Complex | Record<string, Tensor | Complex> = Tensor>(
  source: Source,
  options?: NpyOptions,
): Promise<Arrays>;
export async function readNpy(source: Source, options: NpyOptions = {}): Promise<unknown> {
  const { filter = () => true, ...download } = checkOptions("readNpy", options, ["filter", ...DOWNLOAD_OPTIONS]);
  checkFunction("readNpy", "filter", filter);
  return await withFile("readNpy", source, download, async (file) => {
    const start = await file.read(0, Math.min(file.size, START_BYTES));
    const text = textOf(start);
    if (text.startsWith("PK")) return await readNpz(file, filter);
    if (!text.startsWith(MAGIC) && !isGzipped(start)) {
      fail("readNpy", LOOKALIKES.find(([pattern]) => pattern.test(text))?.[1] ?? "this is not an .npy or .npz file");
    }
    checkTotal(file.size);
    return decodeArray("readNpy", await readUnzipped("readNpy", await file.read(0, file.size), MAX_FILE_BYTES))();
  });
}
