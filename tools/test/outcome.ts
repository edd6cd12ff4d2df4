// Reads what `deno test` printed.

export interface Outcome {
  passed: number;
  failed: number;
  /** The reason for each test that was skipped. */
  skips: string[];
  /** The failures in full. */
  errors: string;
}

const TOTALS = /^(?:ok|FAILED) \| (\d+) passed.*? \| (\d+) failed/gm;
const SKIP = /^.*?(?: \(skipped: (.*)\))? \.\.\. ignored \(\w+\)$/gm;
const ERRORS = /(?<=^ ERRORS \n)[^]*(?=^ FAILURES $)/m;

/** A process that ends badly or early counts as a failure, whatever its tests said. */
export function outcomeOf(output: string, succeeded: boolean): Outcome {
  const totals = [...output.matchAll(TOTALS)].at(-1);
  const failed = Math.max(Number(totals?.[2] ?? 1), succeeded ? 0 : 1);
  return {
    passed: Number(totals?.[1] ?? 0),
    failed,
    skips: [...output.matchAll(SKIP)].map(([, reason]) => reason ?? "no reason was given"),
    errors: failed > 0 ? (output.match(ERRORS)?.[0] ?? output).trim() : "",
  };
}
