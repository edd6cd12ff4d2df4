// Dividing a data set for training and testing, and evening out its classes.
import { checkCount, checkOptions, checkRange, describe, fail } from "../errors.ts";
import { roundToEven } from "../tensor/elementwise/definitions.ts";
import { permutation, type Rng, rngFrom } from "../tensor/random.ts";
import { groupIndices, type Labels, labelsOf } from "./labels.ts";
import { LazyData, numObs, range } from "./observations.ts";
import { type RngOption, type ViewOf, viewOf } from "./views.ts";

/** The options of the functions that divide a data set. */
export interface DivisionOptions extends RngOption {
  /** Whether observations are dealt out at random. Default false. */
  shuffle?: boolean;
  /** Labels whose classes each part is to have in the same proportions. */
  stratified?: Labels;
}

/**
 * A part of a data set. A number n stands for the list of indices below it.
 * @internal
 */
export type PartOf<Data> = Data extends number ? number[] : ViewOf<Data>;

/** The part to train on, and the part held out. */
export type Fold<Data> = [train: PartOf<Data>, validation: PartOf<Data>];

const countOf = (operation: string, data: unknown) =>
  typeof data === "number" ? checkCount(operation, "the count", data, 0) : numObs(data);
const partOf = <Data>(data: Data, indices: ArrayLike<number>) =>
  (typeof data === "number" ? Array.from(indices) : viewOf(data, Int32Array.from(indices))) as PartOf<Data>;

function shuffled(indices: readonly number[], rng: Rng): number[] {
  return Array.from(permutation(indices.length, rng), (i) => indices[i]);
}

function classesOf(operation: string, labels: Labels, count: number): number[][] {
  const list = labelsOf(operation, labels);
  if (list.length !== count) fail(operation, `there are ${count} observations but ${list.length} labels`);
  return [...groupIndices(list).values()];
}

/** The indices of each class, or of everything, in the order in which to deal them out. */
function strata(operation: string, count: number, { shuffle, stratified, rng }: DivisionOptions): number[][] {
  const groups = stratified === undefined ? [Array.from(range(0, count))] : classesOf(operation, stratified, count);
  return shuffle ? groups.map((group) => shuffled(group, rngFrom(operation, rng))) : groups;
}

const totalOf = (sizes: readonly number[]) => sizes.reduce((a, b) => a + b, 0);

/** Whole shares of `size` in proportion to `weights`, by the largest remainders. Ties go in the order of `precedence`. */
function apportion(size: number, weights: readonly number[], precedence: readonly number[]): number[] {
  const total = totalOf(weights) || 1;
  const shares = weights.map((weight) => Math.floor(weight * size / total));
  const remainderOf = (i: number) => weights[i] * size % total;
  const ranked = precedence.toSorted((a, b) => remainderOf(b) - remainderOf(a));
  for (const i of ranked.slice(0, size - totalOf(shares))) shares[i]++;
  return shares;
}

/**
 * Cuts a data set into parts of the sizes `at`, and a last part with the rest. A size is a fraction below 1, or
 * a count. Stratified parts have the same sizes, and come grouped by class.
 *
 * ```ts
 * const [[xTrain, yTrain], [xTest, yTest]] = splitObs([randn([10, 3]), zeros([10])], { at: 0.8, shuffle: true });
 * ```
 */
export function splitObs<const Data>(
  data: Data,
  options: DivisionOptions & { at: number | readonly number[] },
): PartOf<Data>[] {
  const { at } = checkOptions("splitObs", options, ["at", "shuffle", "stratified", "rng"]);
  const count = countOf("splitObs", data);
  const asked = [at].flat().map((size) =>
    checkRange("splitObs", "at", size, 0) < 1 ? size * count : checkCount("splitObs", "a count", size)
  );
  if (totalOf(asked) > count * (1 + 1e-9)) {
    fail("splitObs", `at asks for more than the ${count} observations: ${describe(at)}`);
  }
  const groups = strata("splitObs", count, options);
  const classes = [...groups.keys()];
  const isRandom = options.shuffle && groups.length > 1;
  const left = groups.map(({ length }) => length);
  return [...asked, count].map((size) => {
    const precedence = isRandom ? shuffled(classes, rngFrom("splitObs", options.rng)) : classes;
    const shares = apportion(Math.min(roundToEven(size), totalOf(left)), left, precedence);
    const starts = groups.map(({ length }, i) => length - left[i]);
    shares.forEach((share, i) => left[i] -= share);
    return partOf(data, groups.flatMap((group, i) => group.slice(starts[i], starts[i] + shares[i])));
  });
}

/** Where each of `k` folds of each group starts. The groups take turns with their odd ones, so that the folds are even. */
function foldStarts(groups: readonly number[][], k: number): ((fold: number) => number)[] {
  let dealt = 0;
  return groups.map(({ length }) => {
    const first = dealt % k;
    const end = first + length % k;
    dealt += length;
    const longerBefore = (fold: number) =>
      Math.max(0, Math.min(fold, end) - first) + Math.min(fold, Math.max(0, end - k));
    return (fold) => fold * Math.floor(length / k) + longerBefore(fold);
  });
}

function folds<Data>(operation: string, data: Data, k: number, options: DivisionOptions): LazyData<Fold<Data>> {
  const groups = strata(operation, countOf(operation, data), options);
  const smallest = groups.reduce((least, { length }) => Math.min(least, length), Infinity);
  if (checkCount(operation, "k", k, 2) > smallest || groups.length === 0) {
    fail(
      operation,
      `${k} folds need at least ${k} observations${options.stratified ? " in every class" : ""}, ` +
        `got ${groups.length && smallest}`,
    );
  }
  const starts = foldStarts(groups, k);
  const part = (indices: number[]) => partOf(data, options.stratified ? indices.sort((a, b) => a - b) : indices);
  return new LazyData(k, data, (i) => [
    part(groups.flatMap((group, j) => group.slice(0, starts[j](i)).concat(group.slice(starts[j](i + 1))))),
    part(groups.flatMap((group, j) => group.slice(starts[j](i), starts[j](i + 1)))),
  ]);
}

/** `k` pairs (default 5) for cross-validation, in which each observation is held out once. */
export function kFolds<const Data>(
  data: Data,
  options: number | (DivisionOptions & { k?: number }) = {},
): Fold<Data>[] {
  const given = typeof options === "number"
    ? { k: options }
    : checkOptions("kFolds", options, ["k", "shuffle", "stratified", "rng"]);
  return [...folds("kFolds", data, given.k ?? 5, given)];
}

/** Pairs that each hold out about `p` observations (default 1). There can be many, so they are made as they are asked for. */
export function leavePOut<const Data>(data: Data, options: number | { p?: number } = {}): LazyData<Fold<Data>> {
  const { p = 1 } = typeof options === "number" ? { p: options } : checkOptions("leavePOut", options, ["p"]);
  const count = countOf("leavePOut", data);
  if (checkCount("leavePOut", "p", p) > count / 2) {
    fail("leavePOut", `p must be at most half of the ${count} observations, got ${p}`);
  }
  return folds("leavePOut", data, Math.floor(count / p), {});
}

/**
 * `k` pairs (default 5) that each train on the past and validate on what follows, after a `gap` (default 0).
 * `maxTrainSize` keeps only that many of the latest observations to train on.
 */
export function timeSeriesKFolds<const Data>(
  data: Data,
  options: number | { k?: number; gap?: number; maxTrainSize?: number } = {},
): Fold<Data>[] {
  const operation = "timeSeriesKFolds";
  const count = countOf(operation, data);
  const { k = 5, gap = 0, maxTrainSize = count } = typeof options === "number"
    ? { k: options }
    : checkOptions(operation, options, ["k", "gap", "maxTrainSize"]);
  const size = Math.floor(count / (checkCount(operation, "k", k, 2) + 1));
  if (size === 0 || count - k * size <= checkCount(operation, "gap", gap, 0)) {
    fail(operation, `${count} observations are too few for ${k} folds and a gap of ${gap}`);
  }
  checkCount(operation, "maxTrainSize", maxTrainSize);
  return Array.from({ length: k }, (_, i) => {
    const start = count - (k - i) * size;
    return [
      partOf(data, range(Math.max(0, start - gap - maxTrainSize), start - gap)),
      partOf(data, range(start, start + size)),
    ];
  });
}

/** The options of `oversample` and `undersample`. */
export interface BalanceOptions extends RngOption {
  /** Whether the choice and the order are random. Default true. */
  shuffle?: boolean;
}

/**
 * Repeats observations until every class has at least `fraction` (default 1) of the largest one's count.
 * Returns the data and the classes, in step.
 */
export function oversample<const Data, Classes extends Labels>(
  data: Data,
  classes: Classes,
  options: BalanceOptions & { fraction?: number } = {},
): [ViewOf<Data>, ViewOf<Classes>] {
  const { fraction = 1, shuffle = true, rng } = checkOptions("oversample", options, ["fraction", "shuffle", "rng"]);
  const count = numObs(data);
  const order = (indices: number[]) => shuffle ? shuffled(indices, rngFrom("oversample", rng)) : indices;
  const groups = classesOf("oversample", classes, count);
  const largest = groups.reduce((most, { length }) => Math.max(most, length), 0);
  const target = roundToEven(checkRange("oversample", "fraction", fraction, 0, 1000) * largest);
  const extra = groups.flatMap((group) => {
    const missing = Math.max(0, target - group.length);
    return [...Array(Math.floor(missing / group.length)).fill(group), order(group).slice(0, missing % group.length)]
      .flat();
  });
  const indices = Int32Array.from(order([...range(0, count), ...extra]));
  return [viewOf(data, indices), viewOf(classes, indices)];
}

/** Keeps as many of each class as the smallest has. Returns the data and the classes, in step. */
export function undersample<const Data, Classes extends Labels>(
  data: Data,
  classes: Classes,
  options: BalanceOptions = {},
): [ViewOf<Data>, ViewOf<Classes>] {
  const { shuffle = true, rng } = checkOptions("undersample", options, ["shuffle", "rng"]);
  const groups = strata("undersample", numObs(data), { shuffle, rng, stratified: classes });
  const smallest = groups.reduce((least, { length }) => Math.min(least, length), Infinity);
  const kept = groups.flatMap((group) => group.slice(0, smallest));
  const indices = Int32Array.from(shuffle ? shuffled(kept, rngFrom("undersample", rng)) : kept.sort((a, b) => a - b));
  return [viewOf(data, indices), viewOf(classes, indices)];
}
