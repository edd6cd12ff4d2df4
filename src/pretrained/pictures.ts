// Resizing decoded images as Python's Pillow does, which is what the models were trained and tested with.
import { checkCount, describe, fail } from "../errors.ts";
import { isA } from "../realms.ts";

/** A decoded image, such as an `ImageData`. */
export interface Picture {
  /** Row after row of pixels, each of RGBA, RGB or one grey byte. Alpha is left out, as in transformers. */
  readonly data: Uint8Array | Uint8ClampedArray;
  /** In pixels. */
  readonly width: number;
  /** In pixels. */
  readonly height: number;
}

/** A weight for each distance within `reach` of a pixel. */
export interface Filter {
  readonly reach: number;
  weightAt(distance: number): number;
}

const sinc = (x: number) => x === 0 ? 1 : Math.sin(Math.PI * x) / (Math.PI * x);

/** By Pillow's numbers for them: Lanczos, bilinear and bicubic. */
export const FILTERS: Readonly<Record<number, Filter>> = {
  1: { reach: 3, weightAt: (d) => sinc(d) * sinc(d / 3) },
  2: { reach: 1, weightAt: (d) => 1 - d },
  3: { reach: 2, weightAt: (d) => d < 1 ? (1.5 * d - 2.5) * d * d + 1 : -0.5 * (d - 1) * (d - 2) ** 2 },
};

/** Along one axis: the image is resized to `length`, and `count` pixels are kept, from `start`. */
export interface Span {
  readonly length: number;
  readonly start: number;
  readonly count: number;
}

/** The weights of the source's pixels from `first` on. */
interface Taps {
  readonly first: number;
  readonly weights: Float64Array;
}

/** Pillow's weights are multiples of 2⁻²². */
const PRECISION = 2 ** 22;

/** In shrinking, the filter widens, so that every pixel counts. What is kept from beyond the edge is black. */
function tapsFor(source: number, { length, start, count }: Span, { reach, weightAt }: Filter): Taps[] {
  const step = source / length;
  const spread = Math.max(1, step);
  return Array.from({ length: count }, (_, i) => {
    if (start + i < 0 || start + i >= length) return { first: 0, weights: new Float64Array() };
    const centre = (start + i + 0.5) * step;
    const first = Math.max(0, Math.trunc(centre - reach * spread + 0.5));
    const end = Math.min(source, Math.trunc(centre + reach * spread + 0.5));
    const distances = Float64Array.from({ length: end - first }, (_, k) => Math.abs(first + k + 0.5 - centre) / spread);
    const weights = distances.map((distance) => distance < reach ? weightAt(distance) : 0);
    const total = weights.reduce((sum, weight) => sum + weight, 0);
    return { first, weights: weights.map((weight) => Math.round(weight / total * PRECISION) / PRECISION) };
  });
}

function weighed(values: ArrayLike<number>, origin: number, stride: number, { first, weights }: Taps): number {
  let sum = 0.5;
  for (let k = 0; k < weights.length; k++) sum += weights[k] * values[origin + (first + k) * stride];
  return Math.floor(sum);
}

export function checkPicture(picture: Picture): Picture {
  const { data, width, height } = Object(picture);
  if (!isA("Uint8Array", data) && !isA("Uint8ClampedArray", data)) {
    fail(
      "prepare",
      `expected { data, width, height } with the bytes of a decoded image, got ${describe(data ?? picture)}`,
    );
  }
  const channels = data.length / checkCount("prepare", "width", width) / checkCount("prepare", "height", height);
  if ([1, 3, 4].includes(channels)) return picture;
  return fail(
    "prepare",
    `${data.length} bytes are not ${width} by ${height} pixels of RGBA, RGB or grey; decode the file first`,
  );
}

/**
 * The red, green and blue planes. As in Pillow, values are rounded to bytes after each direction. Pillow 13 does the rows
 * first where they shrink far more than the columns, and its values may then differ by one level.
 */
export function resized(
  { data, width, height }: Picture,
  rows: Span,
  columns: Span,
  filter: Filter,
): Uint8ClampedArray {
  const channels = data.length / width / height;
  const [across, down] = [tapsFor(width, columns, filter), tapsFor(height, rows, filter)];
  const narrowed = new Uint8ClampedArray(height * columns.count);
  const planes = new Uint8ClampedArray(3 * rows.count * columns.count);
  let next = 0;
  for (let colour = 0; colour < 3; colour++) {
    const channel = channels === 1 ? 0 : colour;
    let place = 0;
    for (let y = 0; y < height; y++) {
      for (const taps of across) narrowed[place++] = weighed(data, y * width * channels + channel, channels, taps);
    }
    for (const taps of down) {
      for (let x = 0; x < columns.count; x++) planes[next++] = weighed(narrowed, x, columns.count, taps);
    }
  }
  return planes;
}
