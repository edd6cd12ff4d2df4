// Sets contenders side by side. A shared machine changes speed within seconds, so they all stay running and take short
// turns, and a ratio is the median of those within each round.

import process from "node:process";
import { type Command, type Contender, mapGroups, withContenders } from "./contenders.ts";

export const ROUNDS: number = Number(process.env.ROUNDS ?? 5);
/** More than a turn's noise. */
const FAR_BEHIND = 1.6;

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

/** One contender at one task. It gives the milliseconds of a turn. */
export type Entrant = () => Promise<number>;

export const at = (task: string, contenders: readonly Contender[]): Entrant[] =>
  contenders.map((contender) => () => contender.turn(task));

interface Rules<Group> {
  /** Groups of which only the fastest counts. One that is far behind in warming up takes no more turns. */
  heats?: readonly NoInfer<Group>[];
  warmUpRounds?: number;
}

/** Gives each group's times, in the same arrangement. */
export async function inTurns<Group extends string>(
  groups: Record<Group, Entrant[]>,
  { heats = [], warmUpRounds = 2 }: Rules<Group> = {},
): Promise<Record<Group, Times[]>> {
  const lanes = mapGroups(groups, (turn) => ({ turn, warmUp: NaN, times: [] as number[] }));
  const all = Object.values<typeof lanes[Group]>(lanes).flat();
  for (let round = 0; round < warmUpRounds; round++) {
    for (const lane of all) lane.warmUp = await lane.turn();
  }
  const beaten = heats.flatMap((group) =>
    lanes[group].filter(({ warmUp }) => lanes[group].some((other) => FAR_BEHIND * other.warmUp < warmUp))
  );
  for (let round = 0; round < ROUNDS; round++) {
    for (const lane of all) lane.times.push(beaten.includes(lane) ? NaN : await lane.turn());
  }
  return mapGroups(lanes, ({ times }) => times);
}

/** The same for commands, which run only for this one task. */
export function race<Group extends string>(
  task: string,
  commands: Record<Group, Command[]>,
  rules?: Rules<Group>,
): Promise<Record<Group, Times[]>> {
  return withContenders(commands, (running) => inTurns(allAt(task, running), rules));
}

export const allAt = <Group extends string>(task: string, groups: Record<Group, Contender[]>) =>
  mapGroups(groups, (contender): Entrant => () => contender.turn(task));

/** The least that each measurement gives, or Infinity. They take turns, so that a noisy moment favours nobody. */
export function bestOf(groups: (() => number)[][], rounds: number): number[][] {
  const all = Array.from({ length: rounds }, () => groups.map((group) => group.map((measure) => measure())));
  return groups.map((group, i) =>
    group.map((_, j) => Math.min(...all.map((round) => round[i][j]).filter(Number.isFinite)))
  );
}
