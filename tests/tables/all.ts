import { activations } from "./activations.ts";
import { arithmetic } from "./arithmetic.ts";
import { einsum } from "./einsum.ts";
import { complexNumbers, fourier } from "./fourier.ts";
import { images } from "./images.ts";
import { layers } from "./layers.ts";
import { linearAlgebra } from "./linear_algebra.ts";
import { losses } from "./losses.ts";
import { ops } from "./ops.ts";
import { placing } from "./placing.ts";
import { rules } from "./rules.ts";
import { sequences } from "./sequences.ts";
import { weightedLosses } from "./weighted_losses.ts";

/** Each table has a fixture of the same name, which `deno task fixtures <name>` writes. */
export const tables = {
  ops,
  arithmetic,
  placing,
  einsum,
  linear_algebra: linearAlgebra,
  complex: complexNumbers,
  fourier,
  activations,
  layers,
  images,
  sequences,
  losses,
  weighted_losses: weightedLosses,
  rules,
};
