// A sweep repeats one check over many cases. CI and THOROUGH=1 run them all, and the quick run a sample.
import { uniformStream } from "./inputs.ts";
import { THOROUGH } from "./processes.ts";

/** All the cases, or in the quick run `share` of them, rounded up. They are in order, and the same every time. */
export function sampleOf(cases, share) {
  if (THOROUGH) return cases;
  const next = uniformStream(cases.length);
  const draws = cases.map(() => next());
  const highest = draws.toSorted((a, b) => a - b)[Math.ceil(share * cases.length) - 1];
  return cases.filter((_, i) => draws[i] <= highest);
}
