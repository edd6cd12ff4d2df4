// Many small predictions in a row, such as a decoder's tokens. To look through a model for each would take as long as its work.
import { inBatch } from "../backend/cpu/queue.ts";
import { context, enter } from "../context.ts";
import { scope } from "../tensor/handle.ts";
import { isNonRetaining } from "./memory_policy.ts";
import { testModeOf } from "./mode.ts";

/**
 * Gives a function that runs work on `parts` in a scope and in test mode. If they are all built in, they write no field,
 * so nothing is watched. Nor is a failure undone: the caller must then discard any cache that it gave them.
 */
export function predictingWith(...parts: unknown[]): <Result>(work: () => Result) => Result {
  const inTestMode = testModeOf(parts);
  if (!isNonRetaining(parts)) return (work) => scope(() => inTestMode(work));
  return (work) => scope(() => inTestMode(() => enter({ ...context, layer: "non-retaining" }, () => inBatch(work))));
}
