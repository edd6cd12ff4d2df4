// Sets contenders side by side. A shared machine changes speed within seconds, so they all stay running and take short
// turns, and a ratio is the median of those within each round.

import { spawn } from "node:child_process";
import process from "node:process";
import { createInterface } from "node:readline";
import { PEERS } from "./contenders.ts";

const WARM_UP_ROUNDS = 3;
const ROUNDS = Number(process.env.ROUNDS ?? 5);

/** Milliseconds in each round: NaN if the contender cannot run the workload. */
export type Times = readonly number[];

export const middleOf = (values: Times): number => values.toSorted((a, b) => a - b)[values.length >> 1] ?? NaN;

/** The contender with the least median, and with the greatest. */
export const fastest = (all: readonly Times[]): Times => ranked(all)[0] ?? [];
export const slowest = (all: readonly Times[]): Times => ranked(all).at(-1) ?? [];
const ranked = (all: readonly Times[]) =>
  all.filter((times) => middleOf(times) > 0).sort((a, b) => middleOf(a) - middleOf(b));

/** How many times as fast as `other` the first is. */
export const speedOver = (times: Times, other: Times): number => middleOf(times.map((ms, round) => other[round] / ms));

function start([command, ...args]: string[]) {
  const child = spawn(command, args, {
    cwd: PEERS,
    env: { ...process.env, TURNS: "1" },
    stdio: ["pipe", "pipe", "ignore"],
  });
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  // One that has ended shows as NaN.
  child.stdin.on("error", () => {});
  const turn = async () => {
    child.stdin.write("\n");
    return Number((await lines.next()).value);
  };
  return { turn, stop: () => child.kill(), times: [] as number[] };
}

/** Runs each group's commands, and gives their times in the same arrangement. */
export async function inTurns<Group extends string>(
  groups: Record<Group, string[][]>,
): Promise<Record<Group, Times[]>> {
  const running = Object.entries<string[][]>(groups).map(([group, commands]) => [group, commands.map(start)] as const);
  const all = running.flatMap(([, contenders]) => contenders);
  for (let round = -WARM_UP_ROUNDS; round < ROUNDS; round++) {
    for (const { turn, times } of all) times.push(await turn());
  }
  for (const { stop } of all) stop();
  const results = running.map((
    [group, contenders],
  ) => [group, contenders.map(({ times }) => times.slice(WARM_UP_ROUNDS))]);
  return Object.fromEntries(results);
}

/** The least that each measurement gives, or Infinity. They take turns, so that a noisy moment favours nobody. */
export function bestOf(groups: (() => number)[][], rounds: number): number[][] {
  const all = Array.from({ length: rounds }, () => groups.map((group) => group.map((measure) => measure())));
  return groups.map((group, i) =>
    group.map((_, j) => Math.min(...all.map((round) => round[i][j]).filter(Number.isFinite)))
  );
}
