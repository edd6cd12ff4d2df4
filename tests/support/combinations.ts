// Builds a program from a block, wrappers and a way, runs it, and compares what it saw with finite differences.
import * as fx from "../../mod.ts";
import { Layer, Rng, seed, Tensor, tensor, trainables } from "../../mod.ts";
import { Block, blocks, SHAPE } from "../tables/combinations/blocks.ts";
import { RATE, ways } from "../tables/combinations/ways.ts";
import { meaningOf, partsOf, wrappers } from "../tables/combinations/wrappers.ts";

const STEP = 1e-4;
const TOLERANCE = 2e-4;

/** Arbitrary numbers that float32 holds exactly. A longer tensor begins as a shorter one does. */
function pattern(salt, { shape, dtype, device }) {
  const length = shape.reduce((a, b) => a * b, 1);
  const values = Array.from({ length }, (_, i) => Math.fround(Math.sin(1 + 7.3 * salt + 2.1 * i + 0.37 * i * i)));
  return tensor(values, { shape, dtype, device });
}

async function build(block, names, part = (made) => made) {
  if (names.length > 0) {
    const another = () => build(block, names.slice(0, -1), part);
    return await wrappers[names.at(-1)](await another(), another);
  }
  seed(1);
  return blocks[block]({ part, dense: () => part(new fx.Dense(2, 2, fx.tanh)), weight: () => part(fx.randn([2])) });
}

/** What a way is given. */
function settingOf(model) {
  const parameters = trainables(model, { path: true });
  const { dtype, device } = parameters[0][1];
  const [x, weights] = [0, 1].map((salt) => pattern(salt, { shape: SHAPE, dtype, device }));
  const variables = [...parameters.map(([, parameter]) => parameter), x];
  const [directions, others] = [10, 50].map((salt) => variables.map((v, i) => pattern(salt + i, v)));
  const projection = (onto) => (list) => list.flatMap((g, i) => g?.mul(onto[i]).sum() ?? []).reduce((a, b) => a.add(b));
  const score = (y) => y.sin().mul(weights).sum();
  const streams = [seed(2), ...partsOf(model).filter((part) => part instanceof Rng)];
  return {
    model,
    x,
    variables,
    directions,
    others,
    score,
    stream: streams[0],
    loss: (m, x) => score(m(x)),
    listed: ([grad, dx]) => [...parameters.map(([path]) => path.reduce((part, key) => part?.[key], grad)), dx],
    along: projection(directions),
    across: projection(others),
    rewind: () => streams.forEach((stream) => stream.draws = 0),
  };
}

/** The leaves of what was seen, by name. Of a model, they are those of the block in it. */
function leavesOf(seen, name, isInBlock = false) {
  if (seen instanceof Layer && !isInBlock) {
    return leavesOf(partsOf(seen).find((part) => part instanceof Block), name, true);
  }
  if (seen instanceof fx.KvCache) return [[`${name}.length`, seen.length]];
  if (seen instanceof fx.Recur) return leavesOf({ cell: seen.cell, state: seen.state }, name, true);
  if (typeof seen === "function" && !(seen instanceof Layer)) return [];
  if (seen instanceof Tensor || Object(seen) !== seen) return [[name, seen]];
  return Object.entries(seen).flatMap(([key, part]) => leavesOf(part, `${name}.${key}`, isInBlock));
}

/** Each leaf's shape and values, as they are now. */
async function reading(seen, name) {
  const read = async (leaf) =>
    leaf instanceof Tensor
      ? { shape: leaf.shape, values: Array.from(await leaf.read()) }
      : { shape: [], values: [leaf] };
  return new Map(await Promise.all(leavesOf(seen, name).map(async ([path, leaf]) => [path, await read(leaf)])));
}

/** What a way may see in test mode. */
async function inTesting(fresh) {
  const { model, x, loss } = await fresh();
  return { testLoss: loss(model, x) };
}

/** What a way may see in training mode, from forward passes alone. Each pass has a model of its own. */
async function inTraining(fresh) {
  const pass = async (move = () => {}) => {
    const setting = await fresh();
    move(setting);
    // The model is a constant here, and the call serves only to put it in training mode.
    const [y] = fx.pullback(() => setting.model(setting.x), 0);
    return { ...setting, y, value: setting.score(y) };
  };
  const shifted = (a, b) => ({ variables, directions, others }) =>
    variables.forEach((v, i) => v.assign(v.add(directions[i].mul(a * STEP)).add(others[i].mul(b * STEP))));
  const nudged = (i, j) => (sign) => ({ variables }) => {
    const v = variables[i];
    v.assign(v.add(fx.arange(v.size).eq(j).cast(v.dtype).reshape(v.shape).mul(sign * STEP)));
  };
  const slopes = async (move) => {
    const [ahead, behind] = [await pass(move(1)), await pass(move(-1))];
    return { y: ahead.y.sub(behind.y).div(2 * STEP), value: ahead.value.sub(behind.value).div(2 * STEP) };
  };

  const { model, y, value, variables, stream } = await pass();
  const { draws } = stream;
  const columns = variables.map(() => []);
  for (const [i, v] of variables.entries()) {
    for (let j = 0; j < v.size; j++) columns[i].push(await slopes(nudged(i, j)));
  }
  const gradients = variables.map((v, i) => fx.stack(columns[i].map(({ value }) => value)).reshape(v.shape));
  const [ahead, behind] = [await slopes((sign) => shifted(sign, 1)), await slopes((sign) => shifted(sign, -1))];
  const stepped = await pass();
  stepped.variables.slice(0, -1).forEach((v, i) => v.assign(v.sub(gradients[i].mul(RATE))));
  const again = await pass();
  return {
    y,
    loss: value,
    gradients,
    draws,
    after: model,
    stepped: stepped.model,
    jacobian: fx.stack(columns.at(-1).map(({ y }) => y), -1).reshape([...SHAPE, ...SHAPE]),
    tangent: (await slopes((sign) => shifted(sign, 0))).y,
    curvature: ahead.value.sub(behind.value).div(2 * STEP),
    next: again.model(again.x),
  };
}

/** Mapped axes come first and begin with the real observation, so what was wanted is the start of what was got. */
function difference(got = { shape: [], values: [undefined] }, wanted) {
  const show = (value) => typeof value === "number" ? Number(value.toPrecision(5)) : value;
  const isAbsent = got.values[0] === null || got.values[0] === undefined;
  if (!isAbsent && String(got.shape.slice(got.shape.length - wanted.shape.length)) !== String(wanted.shape)) {
    return `has shape [${got.shape}], wanted [${wanted.shape}]`;
  }
  const isNumeric = typeof wanted.values[0] === "number";
  const allowed = isNumeric && TOLERANCE * Math.max(1, ...wanted.values.map(Math.abs));
  const at = wanted.values.findIndex((value, i) =>
    isNumeric ? !(Math.abs((isAbsent ? 0 : got.values[i]) - value) <= allowed) : got.values[i] !== value
  );
  return at >= 0 && `[${at}] is ${show(got.values[isAbsent ? 0 : at])}, wanted ${show(wanted.values[at])}`;
}

async function readings(seen) {
  return new Map(await Promise.all(Object.keys(seen).map(async (name) => [name, await reading(seen[name], name)])));
}

const references = new Map();

/** The readings of a block in float64, in the wrappers of these `names`. */
function referenceFor(block, names, measure) {
  const key = [block, ...names, measure.name].join();
  const fresh = async () => settingOf(await build(block, names, fx.f64));
  if (!references.has(key)) references.set(key, measure(fresh).then(readings));
  return references.get(key);
}

async function firstDifference(seen, block, names) {
  const got = await readings(seen);
  const reference = await referenceFor(block, names, "testLoss" in seen ? inTesting : inTraining);
  for (const [name, leaves] of got) {
    for (const [path, wanted] of reference.get(name)) {
      const fault = difference(leaves.get(path), wanted);
      if (fault) return `${path} ${fault}`;
    }
  }
}

/** Runs a program, and returns the first thing that is wrong with its results, if any is. It throws what the program throws. */
export async function faultOf({ block, wrappers, way, device }) {
  const model = await build(block, wrappers);
  const setting = settingOf(device ? await device(model) : model);
  const seen = await ways[way](setting);
  if (seen.after || seen.stepped) seen.draws = setting.stream.draws;
  // An error from here on is no refusal, as the program has run.
  return firstDifference(seen, block, meaningOf(wrappers)).catch((error) => `afterwards, ${error}`);
}
