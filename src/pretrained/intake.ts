// Brings a checkpoint's weights into memory a band of rows at a time, so that loading takes little more room than they do.
import { MAX_BYTES } from "../backend/cpu/allocator.ts";
import { BLOCK_WEIGHTS } from "../backend/cpu/protocol.ts";
import { type Shape, sizeOf } from "../backend/view.ts";
import { refuse } from "../hub/repository.ts";
import type { StoredTensor } from "../io/stored_tensors.ts";
import { bandsOf, CompactMatrix } from "../nn/ops/compact.ts";
import { type Bits, packed } from "../nn/ops/compact_blocks.ts";
import { blank } from "../tensor/ops/layout.ts";
import type { Tensor } from "../tensor/tensor.ts";

/** Small enough to stay in the processor's cache from reading to packing. */
const BAND_WEIGHTS = 1 << 18;

/** Refuses weights of these shapes and `bits`, or floats for none, unless they fit in the CPU's memory. */
export function checkRoomFor(weights: readonly (readonly [shape: Shape, bits: Bits | undefined])[]): void {
  const bytesOf = (shape: Shape, bits?: Bits) => sizeOf(shape) * (bits ? bits / 8 + 4 / BLOCK_WEIGHTS : 4);
  const bytes = weights.reduce((total, weight) => total + bytesOf(...weight), 0);
  if (bytes <= MAX_BYTES) return;
  const advice = weights.some(([, bits]) => bits === 4)
    ? ""
    : "; with { bits: 4 } they take a sixth of the floats' room";
  refuse(`its weights would take ${(bytes / 2 ** 30).toFixed(1)} GB, and the limit is 4 GB${advice}`);
}

export class Intake {
  readonly #taken: Tensor[] = [];

  /** What `convert` makes of the rows of `stored`, joined. */
  async #joined(stored: StoredTensor, convert: (rows: Tensor) => Tensor[]): Promise<Tensor[]> {
    const [rows] = stored.shape;
    const bands = bandsOf([rows, sizeOf(stored.shape, 1)], BAND_WEIGHTS);
    let wholes: Tensor[] | undefined;
    for (const [start, length] of bands) {
      const write = (values: Tensor) => {
        const parts = convert(values);
        const targets = wholes ?? parts.map((part) => blank(part, part.shape.with(0, rows)));
        parts.forEach((part, i) => part.backend.copy(part.view, targets[i].view.narrow(0, start, length)));
        return targets;
      };
      wholes = await stored.read(write, [start, length]);
      // They are all about to be used. Left idle, they would leave the heap, and the first call would hold them twice.
      for (const { view } of this.#taken) view.storage.noteUse?.();
    }
    this.#taken.push(...wholes!);
    return wholes!;
  }

  /** What `convert` makes of `stored`. */
  async floats(stored: StoredTensor, convert: (rows: Tensor) => Tensor): Promise<Tensor> {
    if (stored.shape.length === 0 || sizeOf(stored.shape) === 0) return stored.read(convert);
    const [whole] = await this.#joined(stored, (rows) => [convert(rows)]);
    return whole;
  }

  /** The same in compact form. A matrix that is stored transposed has to be read whole. */
  async compact(
    stored: StoredTensor,
    convert: (rows: Tensor) => Tensor,
    bits: Bits,
    isTransposed: boolean,
  ): Promise<CompactMatrix> {
    if (isTransposed) {
      const matrix = await stored.read((values) => CompactMatrix.of(convert(values).T, bits));
      this.#taken.push(matrix.codes, matrix.scales);
      return matrix;
    }
    const [codes, scales] = await this.#joined(stored, (rows) => packed(convert(rows), bits));
    return new CompactMatrix(codes, scales, stored.shape[1]);
  }
}
