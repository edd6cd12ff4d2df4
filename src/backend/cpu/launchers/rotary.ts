// Launches the rotation of queries or keys by their positions.
import type { RotaryKernels } from "../../fused.ts";
import * as jobs from "../jobs.generated.ts";
import { launch } from "../pool.ts";
import { allocateLike, denseAddressOf } from "./operands.ts";

/** Nanoseconds for the cosine and the sine of one angle. */
const ANGLE_COST = 8;

const double = new Float64Array(1);
const doubleWords = new Int32Array(double.buffer);

export const rotary: RotaryKernels = {
  // The frequencies travel in the job, since to write them to the heap would wait for every job before it.
  maxPairs: 1024,

  rotate(x, positions, { frequencies, offset, isInverse }) {
    const width = x.shape[x.shape.length - 1];
    const pairs = frequencies.length;
    const y = allocateLike(x);
    const job = jobs.rotate({
      x: denseAddressOf(x),
      y: y.address,
      positions: positions ? denseAddressOf(positions) : 0,
      period: positions?.size ?? x.shape[x.shape.length - 2],
      heads: width / pairs / 2,
      pairs,
      isInverse,
    });
    for (const value of [offset, ...frequencies]) {
      double[0] = value;
      job.push(doubleWords[0], doubleWords[1]);
    }
    const rows = x.size / width;
    launch(job, rows, x.size * 0.3 + rows * pairs * ANGLE_COST);
    return y;
  },
};
