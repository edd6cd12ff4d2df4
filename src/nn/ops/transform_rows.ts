// The discrete Fourier transform along the last axis: the CPU's kernel and its twin.
import { fourier } from "../../backend/cpu/launchers/fourier.ts";
import { offerOnCpu } from "../../backend/cpu/optional.ts";
import { bluestein, MAX_RADIX, powersOf, radixOf } from "../../backend/roots.ts";
import { type Shape, sizeOf, View } from "../../backend/view.ts";
import { Complex, eachPart } from "../../tensor/complex.ts";
import { fromValues } from "../../tensor/create.ts";
import { scope } from "../../tensor/handle.ts";
import { kernelFor } from "../../tensor/kernels.ts";
import { constant } from "../../tensor/ops/layout.ts";
import { baseOf, colocated, uploaded } from "../../tensor/placement.ts";
import { record } from "../../tensor/tape.ts";
import type { Tensor } from "../../tensor/tensor.ts";

offerOnCpu({ fourier });

/** A table of roots.ts, with the type and the device of `like`. */
function tableLike({ re }: Complex, table: Float64Array, shape: Shape): Complex {
  const values = re.dtype === "float64" ? table : new Float32Array(table);
  const parts = uploaded(fromValues(values, [2, ...shape], re.dtype), baseOf(re));
  return new Complex(parts.slice(0), parts.slice(1));
}

/** exp(−2πi·jk/n), in row j and column k. */
function rootMatrix(like: Complex, n: number, rows: number, columns: number): Complex {
  return tableLike(like, powersOf(n, rows * columns, (i) => Math.floor(i / columns) * (i % columns)), [rows, columns]);
}

function byConvolution(z: Complex, n: number, bins: number): Complex {
  const length = z.shape[1];
  const { size, ...tables } = bluestein(n, length, bins);
  const chirp = tableLike(z, tables.chirp, [size]);
  const filter = transformRows(tableLike(z, tables.filter, [size]), size);
  const spectrum = transformRows(z.mul(chirp.slice([0, length])), size);
  const reversed = transformRows(spectrum.mul(filter), size, bins);
  return eachPart(reversed, (part) => part.flip(1)).mul(chirp.slice([0, bins]));
}

/** For z [rows, length]. Cooley and Tukey's method folds each row into a matrix, and transforms its columns and its rows. */
function composed(z: Complex, n: number, bins: number): Complex {
  const [rows, length] = z.shape;
  if (n <= MAX_RADIX || length === 0) return z.matmul(rootMatrix(z, n, length, bins));
  const radix = radixOf(n);
  if (radix === 1) return byConvolution(z, n, bins);
  const rest = n / radix;
  const padded = length < n ? eachPart(z, (part) => part.pad([0, [0, n - length]])) : z;
  const columns = transformRows(padded.reshape([rows, radix, rest]).transpose([0, 2, 1]), radix);
  const turned = columns.mul(rootMatrix(z, n, rest, radix)).transpose([0, 2, 1]);
  return transformRows(turned, rest).transpose([0, 2, 1]).reshape([rows, n]).slice(null, [0, bins]);
}

/** Exchanging the parts before and after a transform reverses its direction. */
export const exchanged = ({ re, im }: Complex): Complex => new Complex(im, re);

/** Σⱼ xⱼ·exp(−2πi·jk/n) for each k below `bins`. The rows of `x` are floats, and neither they nor `bins` exceed `n`. */
export function transformRows(x: Complex | Tensor, n: number, bins = n): Complex {
  return scope(() => {
    const [re, im] = colocated("fft", x instanceof Complex ? [x.re, x.im] : [x]) as [Tensor, Tensor?];
    const length = x.shape.at(-1)!;
    const shape = x.shape.with(-1, bins);
    const kernels = kernelFor("fourier", re);
    if (!kernels || n > kernels.maxLength || (im && !kernelFor("fourier", im))) {
      const z = new Complex(re, im ?? constant(re, re.shape, 0));
      return composed(z.reshape([sizeOf(shape.slice(0, -1)), length]), n, bins).reshape(shape);
    }
    const parts = kernels.forward(re.view, im?.view, n, bins).map((storage) => re.derive(new View(storage, shape)));
    // The transform is linear and its matrix symmetric, so the gradient is a transform in the other direction.
    record(parts, [re, im], [], (gradients) => {
      const [gRe, gIm] = gradients.map((g, i) => g ?? constant(gradients[1 - i]!, shape, 0));
      const back = transformRows(new Complex(gIm, gRe), n, length);
      return [back.im, back.re];
    });
    return new Complex(parts[0], parts[1]);
  });
}
