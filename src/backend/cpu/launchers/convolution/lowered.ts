// Convolves by large products, whose columns are the patches of several small images or of a part of a large one.
import { type ConvolutionKernels, type Geometry, volume } from "../../../fused.ts";
import { View } from "../../../view.ts";
import * as jobs from "../../jobs.generated.ts";
import { launch } from "../../pool.ts";
import { multiplyInto } from "../matmul.ts";
import { addressOf, allocateLike, copy, dense, fillWithZeros } from "../operands.ts";
import { sumParts } from "../rows.ts";
import { allocatePlanes, finish, PATCH_COST, planesOf, withExtents } from "./common.ts";

/** The patches of one product stay in the L3 cache, unless that would leave it too few columns to repay reading the weight. */
const PATCH_FLOATS = 1 << 20;
const MIN_COLUMNS = 512;
/** An image with this many positions fills a product by itself. */
const LARGE_IMAGE = 96;
/** Each range works out the places of the patches for itself, so it should have this many channels. */
const MIN_CHANNELS = 16;

/** Whether each patch is just a pixel. */
export function isPointwise({ extents }: Geometry): boolean {
  return extents.every(({ kernel, stride, input, output }) => kernel === 1 && stride === 1 && input === output);
}

/** The columns of one product. */
interface Block {
  readonly firstImage: number;
  readonly images: number;
  readonly firstPosition: number;
  readonly positions: number;
}

const depthOf = (geometry: Geometry) => geometry.inputs * volume(geometry, "kernel");

/** Even cuts of `length` into pieces of at most `longest`. The first is the longest. */
function cuts(length: number, longest: number): [start: number, length: number][] {
  if (length > 0 && length <= longest) return [[0, length]];
  const size = Math.ceil(length / Math.ceil(length / longest));
  return Array.from({ length: Math.ceil(length / size) }, (_, i) => [i * size, Math.min(size, length - i * size)]);
}

function blocksOf(geometry: Geometry): Block[] {
  const all = volume(geometry, "output");
  const columns = Math.max(MIN_COLUMNS, Math.floor(PATCH_FLOATS / depthOf(geometry)));
  return cuts(geometry.images, Math.max(1, Math.floor(columns / all))).flatMap(([firstImage, images]) =>
    cuts(all, columns).map(([firstPosition, positions]) => ({ firstImage, images, firstPosition, positions }))
  );
}

function reshaped(view: View, shape: number[]): View {
  const { storage, offset } = dense(view);
  return new View(storage, shape, undefined, offset);
}

/** Room for a matrix with a column for each position of a block, and the ways between it and images. */
class Columns {
  readonly #planes: View;
  #room?: View;

  /** With a `geometry`, the columns are patches of the images, and otherwise pixels. */
  constructor(images: View, shape: number[], readonly geometry?: Geometry) {
    this.#planes = reshaped(images, shape);
  }

  /** [channels, images, positions] */
  #pixels({ firstImage, images, firstPosition, positions }: Block): View {
    return this.#planes.narrow(0, firstImage, images).narrow(2, firstPosition, positions).swap(0, 1);
  }

  #isInPlace(block: Block): boolean {
    return !this.geometry && block.images === 1;
  }

  /** Where the block's matrix is, or is to be. */
  matrix(block: Block): View {
    const columns = block.images * block.positions;
    const { storage, shape: [channels], strides, offset } = this.#pixels(block);
    if (this.#isInPlace(block)) return new View(storage, [channels, columns], [strides[0], 1], offset);
    const rows = this.geometry ? depthOf(this.geometry) : channels;
    // An odd number of cache lines, so that the rows do not fight over the same sets.
    const width = 16 * (Math.ceil((columns + 4) / 16) | 1);
    this.#room ??= new View(allocateLike(this.#planes, rows * width), [rows, width]);
    return this.#room.narrow(1, 0, columns);
  }

  #move(block: Block, toImages: boolean): View {
    const matrix = this.matrix(block);
    if (this.geometry) {
      const { inputs: channels, flipped } = this.geometry;
      const x = addressOf(this.#planes) + 4 * block.firstImage * this.#planes.strides[0];
      const fields = { ...block, x, matrix: addressOf(matrix), rowBytes: 4 * matrix.strides[0], flipped, channels };
      launch(
        withExtents(toImages ? jobs.fold(fields) : jobs.unfold(fields), this.geometry),
        channels,
        matrix.size * PATCH_COST,
        1,
        channels / MIN_CHANNELS,
      );
    } else if (!this.#isInPlace(block)) {
      const pixels = this.#pixels(block);
      const columns = new View(matrix.storage, pixels.shape, [matrix.strides[0], block.positions, 1]);
      if (toImages) copy(columns, pixels);
      else copy(pixels, columns);
    }
    return matrix;
  }

  read(block: Block): View {
    return this.#move(block, false);
  }

  /** Pixels are written to the images, and patches added. */
  write(block: Block): void {
    this.#move(block, true);
  }
}

const inputColumns = (x: View, geometry: Geometry) =>
  new Columns(x, planesOf(geometry, "input"), isPointwise(geometry) ? undefined : geometry);
const outputColumns = (y: View, geometry: Geometry) => new Columns(y, planesOf(geometry, "output"));
const whole = (storage: View["storage"]) => new View(storage, [storage.size]);
const filtersOf = (weight: View, geometry: Geometry) => reshaped(weight, [geometry.outputs, depthOf(geometry)]);

/** Whether the images can be multiplied where they are, as one batch of products. */
const isBatched = (geometry: Geometry) => isPointwise(geometry) && volume(geometry, "output") >= LARGE_IMAGE;

/** to = weight · from, for the columns of every block. */
function transform(geometry: Geometry, weight: View, from: Columns, to: Columns): void {
  for (const block of blocksOf(geometry)) {
    multiplyInto(to.matrix(block), weight, from.read(block), []);
    to.write(block);
  }
}

export const lowered: ConvolutionKernels = {
  forward(x, weight, geometry, bias, activation) {
    const y = allocatePlanes(x, geometry, "output");
    const filters = filtersOf(weight, geometry);
    if (isBatched(geometry)) {
      multiplyInto(new View(y, planesOf(geometry, "output")), filters, reshaped(x, planesOf(geometry, "input")), [
        geometry.images,
      ]);
    } else {
      transform(geometry, filters, inputColumns(x, geometry), outputColumns(whole(y), geometry));
    }
    return finish(y, geometry, bias, activation);
  },

  inputGradient(dy, weight, geometry) {
    const dx = allocatePlanes(dy, geometry, "input");
    const filters = filtersOf(weight, geometry).swap(0, 1);
    if (!isPointwise(geometry)) fillWithZeros(dx);
    if (isBatched(geometry)) {
      multiplyInto(new View(dx, planesOf(geometry, "input")), filters, reshaped(dy, planesOf(geometry, "output")), [
        geometry.images,
      ]);
    } else {
      transform(geometry, filters, outputColumns(dy, geometry), inputColumns(whole(dx), geometry));
    }
    return dx;
  },

  weightGradient(x, dy, geometry) {
    const { images, outputs } = geometry;
    const depth = depthOf(geometry);
    // A product for each image, if all of them take no more room than an operand does.
    if (isBatched(geometry) && Math.min(outputs, depth) <= volume(geometry, "output")) {
      const parts = new View(allocateLike(x, images * outputs * depth), [images, outputs, depth]);
      multiplyInto(
        parts,
        reshaped(dy, planesOf(geometry, "output")),
        reshaped(x, planesOf(geometry, "input")).swap(1, 2),
        [images],
      );
      return sumParts(parts.storage, images);
    }
    const dWeight = new View(allocateLike(x, outputs * depth), [outputs, depth]);
    const patches = inputColumns(x, geometry);
    const gradients = outputColumns(dy, geometry);
    blocksOf(geometry).forEach((block, i) =>
      multiplyInto(dWeight, gradients.read(block), patches.read(block).swap(0, 1), [], { accumulates: i > 0 })
    );
    return dWeight.storage;
  },
};
