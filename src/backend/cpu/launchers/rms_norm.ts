// Launches RMS normalisation.
import type { RmsNormKernels } from "../../fused.ts";
import type { View } from "../../view.ts";
import * as jobs from "../jobs.generated.ts";
import { launch } from "../pool.ts";
import { allocateLike, denseAddressOf } from "./operands.ts";
import { sumParts } from "./rows.ts";

const rowsOf = ({ size, shape }: View) => size / shape[shape.length - 1];
const costOf = (x: View) => x.size * 0.3 + rowsOf(x) * 20;

function fieldsOf(x: View, gamma: View | undefined, epsilon: number, y: number, dx = 0, shares = 0) {
  const length = x.shape[x.shape.length - 1];
  return { x: denseAddressOf(x), gamma: gamma ? denseAddressOf(gamma) : 0, y, dx, shares, length, epsilon };
}

export const rmsNorm: RmsNormKernels = {
  forward(x, gamma, epsilon) {
    const y = allocateLike(x);
    launch(jobs.rmsNorm(fieldsOf(x, gamma, epsilon, y.address)), rowsOf(x), costOf(x));
    return y;
  },

  backward(x, gamma, epsilon, dy, wantsGamma) {
    const dx = allocateLike(x);
    const shares = allocateLike(x);
    const fields = fieldsOf(x, gamma, epsilon, denseAddressOf(dy), dx.address, shares.address);
    launch(jobs.rmsNormGradient(fields), rowsOf(x), 2 * costOf(x));
    return wantsGamma ? [dx, sumParts(shares, rowsOf(x))] : [dx];
  },
};
