// Fourier transforms along any axes, and of the frames of a signal.
import { floatFor } from "../../backend/dtype.ts";
import { checkCount, checkOptions, fail, showList } from "../../errors.ts";
import { Complex, complex, eachPart } from "../../tensor/complex.ts";
import { checkTensor, scope } from "../../tensor/handle.ts";
import { positions } from "../../tensor/ops/indexing.ts";
import { checkAxes, checkAxis } from "../../tensor/shape.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { exchanged, transformRows } from "./transform_rows.ts";

/** The options of the Fourier transforms. */
export interface FourierOptions {
  /** Default −1. */
  axes?: number | readonly number[];
}

/** The options of `stft`. */
export interface StftOptions {
  /** The length of a frame. */
  size: number;
  /** The step between frames. Default ⌊size / 4⌋. */
  hop?: number;
  /** Multiplies each frame. A shorter one is centred. Default ones. */
  window?: Tensor;
}

type Signal = Complex | Tensor;

const realOf = (operation: string, x: unknown) =>
  checkTensor(operation, x, "a real tensor").cast(floatFor((x as Tensor).dtype));

const signalOf = (operation: string, x: Signal) => x instanceof Complex ? x : realOf(operation, x);

/** In the order given, as the last is the one that a real transform halves. */
function axesOf(operation: string, { shape }: Signal, axes: FourierOptions["axes"] = -1): number[] {
  checkAxes(operation, axes, shape);
  const listed = [axes].flat().map((axis) => checkAxis(operation, axis, shape));
  if (listed.length > 0 && listed.every((axis) => shape[axis] > 0)) return listed;
  return fail(operation, `there is nothing to transform along axes ${showList(listed)} of ${showList(shape)}`);
}

function along(x: Signal, axis: number, n = x.shape[axis], bins = n): Complex {
  const swap = (part: Tensor) => part.swapAxes(axis, -1);
  return eachPart(transformRows(x instanceof Complex ? eachPart(x, swap) : swap(x), n, bins), swap);
}

const forwards = (x: Signal, axes: number[]) => axes.reduce((z, axis) => along(z, axis), x) as Complex;

function backwards(x: Signal, axes: number[]): Complex {
  const start = x instanceof Complex ? x : complex(x);
  return axes.reduce((z, axis) => exchanged(along(exchanged(z), axis)).div(z.shape[axis]), start);
}

/** The discrete Fourier transform, unscaled as in NumPy, for any length. The shape stays. */
export function fft(x: Complex | Tensor, options: FourierOptions = {}): Complex {
  const { axes } = checkOptions("fft", options, ["axes"]);
  return scope(() => forwards(signalOf("fft", x), axesOf("fft", x, axes)));
}

/** The inverse of `fft`. */
export function ifft(z: Complex | Tensor, options: FourierOptions = {}): Complex {
  const { axes } = checkOptions("ifft", options, ["axes"]);
  return scope(() => backwards(signalOf("ifft", z), axesOf("ifft", z, axes)));
}

/** `fft` of a real tensor, with only the first ⌊n / 2⌋ + 1 bins along the last of `axes`. */
export function rfft(x: Tensor, options: FourierOptions = {}): Complex {
  checkOptions("rfft", options, ["axes"]);
  return scope(() => {
    const real = realOf("rfft", x);
    const axes = axesOf("rfft", x, options.axes);
    const last = axes.pop()!;
    const n = x.shape[last];
    return forwards(along(real, last, n, Math.floor(n / 2) + 1), axes);
  });
}

/** The inverse of `rfft`, with `size` (default 2·(bins − 1)) values along the last of `axes`. Missing bins are zeros. */
export function irfft(z: Complex | Tensor, options: FourierOptions & { size?: number } = {}): Tensor {
  checkOptions("irfft", options, ["axes", "size"]);
  return scope(() => {
    const signal = signalOf("irfft", z);
    const axes = axesOf("irfft", z, options.axes);
    const last = axes.pop()!;
    const n = checkCount("irfft", "size", options.size ?? 2 * (z.shape[last] - 1));
    const bins = Math.min(z.shape[last], Math.floor(n / 2) + 1);
    const half = eachPart(backwards(signal, axes), (part) => part.swapAxes(last, 0).slice([0, bins]).swapAxes(0, last));
    // A bin stands for its mirror image too, unless it is its own: then its imaginary part counts for nothing.
    const bin = positions(half.re, z.shape.map((_, axis) => axis === last ? bins : 1));
    const isPaired = bin.gt(0).and(bin.mul(2).lt(n)).cast(half.re.dtype);
    const weighted = new Complex(half.re.mul(isPaired.add(1).div(n)), half.im.mul(isPaired.mul(-2).div(n)));
    return along(weighted, last, n).re;
  });
}

/** `[..., time]` as `[..., frames, size]`. */
export function framesOf(x: Tensor, size: number, hop: number): Tensor {
  // A slice counts the frames, so that an exported graph can too.
  const places = x.shape.at(-1)! - size + 1;
  const starts = positions(x, [places, 1]).slice([0, places, hop]);
  return x.take(starts.add(positions(x, [size])), -1);
}

/** `rfft` of each frame of `[..., time]`, as `[..., bins, frames]`. As in PyTorch, the ends are first mirrored by size / 2. */
export function stft(x: Tensor, options: StftOptions): Complex {
  const size = checkCount("stft", "size", checkOptions("stft", options, ["size", "hop", "window"]).size);
  const { hop = Math.floor(size / 4), window } = options;
  checkCount("stft", "hop", hop);
  return scope(() => {
    const real = realOf("stft", x);
    const margin = Math.floor(size / 2);
    if (!(x.shape.at(-1)! > margin)) fail("stft", `expected more than ${margin} samples, got ${showList(x.shape)}`);
    const padded = real.pad(x.shape.map(() => 0).with(-1, margin), { mode: "reflect" });
    let frames = framesOf(padded, size, hop);
    if (window !== undefined) {
      const spare = size - checkTensor("stft", window, "a tensor as the window").size;
      if (window.rank !== 1 || spare < 0) {
        fail("stft", `expected a window of [${size}] or shorter, got ${showList(window.shape)}`);
      }
      frames = frames.mul(window.pad([[Math.floor(spare / 2), Math.ceil(spare / 2)]]));
    }
    return eachPart(rfft(frames), (part) => part.swapAxes(-1, -2));
  });
}
