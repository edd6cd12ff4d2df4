// Launches Fourier transforms.
import type { FourierKernels } from "../../fused.ts";
import { bluestein, radixOf, rootsOf } from "../../roots.ts";
import type { View } from "../../view.ts";
import * as jobs from "../jobs.generated.ts";
import { launch } from "../pool.ts";
import { allocateLike, denseAddressOf } from "./operands.ts";

const isSmooth = (n: number): boolean => n === 1 || (radixOf(n) > 1 && isSmooth(n / radixOf(n)));

function tableOf(like: View, values: Float64Array): number {
  const table = allocateLike(like, values.length);
  table.values.set(values);
  return table.address;
}

type Fields = Pick<jobs.FourierArguments, "re" | "im" | "length" | "bins" | "size"> & Partial<jobs.FourierArguments>;

function transformRows(like: View, rows: number, fields: Fields) {
  const { size, bins } = fields;
  const [re, im] = [allocateLike(like, rows * bins), allocateLike(like, rows * bins)];
  const tables = { roots: tableOf(like, rootsOf(size)), finerRoots: 0, chirp: 0, filterRe: 0, filterIm: 0 };
  const job = jobs.fourier({ ...tables, ...fields, toRe: re.address, toIm: im.address });
  launch(job, rows, 0.3 * rows * size * Math.log2(2 * size), 4);
  return [re, im];
}

export const fourier: FourierKernels = {
  // Bluestein's method takes up to twice as many points, and two buffers of them must fit in a thread's scratch.
  maxLength: 24_576,

  forward(re, im, n, bins) {
    const length = re.shape.at(-1)!;
    const rows = re.size / length;
    const fields = { re: denseAddressOf(re), im: im ? denseAddressOf(im) : 0, length, bins, size: n };
    if (isSmooth(n)) {
      const inPairs = !im && n % 2 === 0 && bins <= n / 2 + 1;
      return transformRows(
        re,
        rows,
        inPairs ? { ...fields, size: n / 2, finerRoots: tableOf(re, rootsOf(n)) } : fields,
      );
    }
    const { size, chirp, filter } = bluestein(n, length, bins);
    const taps = tableOf(re, filter);
    const spectrum = transformRows(re, 1, { re: taps, im: taps + 4 * size, length: size, bins: size, size });
    const [filterRe, filterIm] = spectrum.map(({ address }) => address);
    return transformRows(re, rows, { ...fields, size, chirp: tableOf(re, chirp), filterRe, filterIm });
  },
};
