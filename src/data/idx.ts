// The IDX format, in which MNIST and its relatives come.
import type { DType, TypedArray } from "../backend/dtype.ts";
import { sizeOf } from "../backend/view.ts";
import { contentsOf, isGzipped, MAX_COMPRESSION } from "../bytes/compression.ts";
import { reverseEach } from "../bytes/order.ts";
import { joinBytes } from "../bytes/pieces.ts";
import { readSource, type Source } from "../bytes/source.ts";
import { DOWNLOAD_OPTIONS, type DownloadOptions } from "../bytes/transfer.ts";
import { checkOptions, fail, showList } from "../errors.ts";
import { fromValues } from "../tensor/create.ts";
import { checkRank } from "../tensor/shape.ts";
import type { Tensor } from "../tensor/tensor.ts";

const MAX_BYTES = 2 ** 30;

/** By the header's third byte: the width of an element, and how to see little-endian bytes as a tensor's values. */
const TYPES: Record<number, [width: number, dtype: DType, view: (buffer: ArrayBuffer) => TypedArray]> = {
  0x08: [1, "uint8", (buffer) => new Uint8Array(buffer)],
  0x09: [1, "int32", (buffer) => new Int32Array(new Int8Array(buffer))],
  0x0b: [2, "int32", (buffer) => new Int32Array(new Int16Array(buffer))],
  0x0c: [4, "int32", (buffer) => new Int32Array(buffer)],
  0x0d: [4, "float32", (buffer) => new Float32Array(buffer)],
  0x0e: [8, "float64", (buffer) => new Float64Array(buffer)],
};

interface Header {
  readonly length: number;
  readonly type: typeof TYPES[number];
  readonly shape: number[];
  readonly dataBytes: number;
}

/** Undefined if `start` is too short to hold all of it. */
function parseHeader(start: Uint8Array): Header | undefined {
  if (start.length < 4) return undefined;
  if (start[0] !== 0 || start[1] !== 0 || !TYPES[start[2]]) {
    fail("readIdx", "this is not an IDX file, which starts with two zero bytes and a type");
  }
  checkRank("readIdx", start[3]);
  const length = 4 + 4 * start[3];
  const type = TYPES[start[2]];
  const words = new DataView(start.buffer, start.byteOffset);
  if (start.length < length) return undefined;
  const shape = Array.from({ length: start[3] }, (_, axis) => words.getUint32(4 + 4 * axis));
  const dataBytes = sizeOf(shape) * type[0];
  if (dataBytes > MAX_BYTES) {
    fail("readIdx", `shape ${showList(shape)} is larger than the limit of ${MAX_BYTES / 2 ** 20} MB`);
  }
  return { length, type, shape, dataBytes };
}

function refuseLength({ shape, dataBytes }: Header, tooLong: boolean): never {
  const problem = tooLong ? "has more data than" : "is cut off before the end of";
  return fail("readIdx", `the file ${problem} the ${dataBytes} bytes of its shape ${showList(shape)}`);
}

/**
 * Reads an IDX file, gzipped or not, of up to 1 GB: MNIST's images come as uint8 `[N, 28, 28]`, and its labels as `[N]`.
 * Signed bytes and 16-bit integers become int32.
 */
export async function readIdx(source: Source, options: DownloadOptions = {}): Promise<Tensor> {
  // `paths.map(readIdx)` passes an index.
  const download = typeof options === "number" ? {} : checkOptions("readIdx", options, DOWNLOAD_OPTIONS);
  const file = await readSource("readIdx", source, MAX_BYTES + 1024, download);
  let header: Header | undefined;
  let start: Uint8Array = new Uint8Array(0);
  let data = new Uint8Array(0);
  let filled = 0;
  for await (let piece of contentsOf("readIdx", file)) {
    if (!header) {
      start = start.length > 0 ? joinBytes([start, piece]) : piece;
      if (!(header = parseHeader(start))) continue;
      if (header.dataBytes > file.length * (isGzipped(file) ? MAX_COMPRESSION : 1)) refuseLength(header, false);
      data = new Uint8Array(header.dataBytes);
      piece = start.subarray(header.length);
    }
    if (filled + piece.length > data.length) refuseLength(header, true);
    data.set(piece, filled);
    filled += piece.length;
  }
  if (!header) fail("readIdx", file.length === 0 ? "the file is empty" : "the file is cut off in its header");
  if (filled < data.length) refuseLength(header, false);

  const [width, dtype, view] = header.type;
  reverseEach(data, width);
  return fromValues(view(data.buffer), header.shape, dtype);
}
