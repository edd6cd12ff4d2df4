// Which rules can update only some rows of a table.

import { fail } from "../errors.ts";
import { type KeyPath, showPath } from "../tree/node.ts";
import { localRule } from "./all_reduce.ts";
import { OptimiserChain } from "./chain.ts";
import { isFusable, type Rule } from "./rule.ts";
import { AccumGrad } from "./rules/accumulation.ts";
import { ClipGrad, ClipNorm } from "./rules/clipping.ts";

const partsOf = (rule: Rule): Rule[] =>
  rule.apply === OptimiserChain.prototype.apply ? (rule as OptimiserChain).rules.flatMap(partsOf) : [rule];

/** Rows are told by their gradients as those reach the last run of formulas, so whatever comes before must keep zeros. */
export function checkSparseRule(rule: Rule, path: KeyPath): void {
  const parts = partsOf(localRule(rule));
  const early = parts.slice(0, parts.findLastIndex((part) => !isFusable(part)) + 1);
  const unsupported = early.find(({ constructor }) => ![ClipGrad, ClipNorm, AccumGrad].includes(constructor as never));
  if (!unsupported) return;
  const advice = isFusable(unsupported) ? "put ClipNorm and AccumGrad first in the chain" : "use a built-in rule";
  fail(
    "setup",
    `${showPath(path)} is sparse, and ${unsupported.constructor.name} cannot update only some rows there; ` +
      `${advice}, or leave out sparse`,
  );
}
