// Real jobs, on each MPI and each runtime. All ranks are on this machine and talk through shared memory.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { testOnGpu } from "../support/gpu.ts";
import {
  attempt,
  commandFor,
  evaluate,
  inFolder,
  MOD,
  SLOW,
  testOnce,
  testWith,
  THIS_RUNTIME,
  thoroughly,
} from "../support/processes.ts";
import { sampleOf } from "../support/sweeps.ts";
import { LAUNCHERS } from "../../tools/mpi.ts";

const PROBLEM = `
  const x = fx.randn([14, 3], { rng: new fx.Rng(1) }), y = fx.randn([14, 1], { rng: new fx.Rng(2) });
  const make = (seed) => (fx.seed(seed), new fx.Chain(new fx.Dense(3, 8, fx.tanh), new fx.Dense(8, 1)));
  const loss = (m, x, y) => fx.mse(m(x), y), weights = (model) => fx.destructure(model)[0].toArray();
  const rule = new fx.OptimiserChain(new fx.ClipNorm(0.5), new fx.Adam(0.02));`;

/** How the job ended, and what each rank passed to `answer`. A hang ends in a timeout, which fails. */
function job(launcher, ranks, source, { permissions = ["--allow-all"], flags = [], before = "" } = {}) {
  const script = `import * as fx from "${MOD}";
    import { writeFileSync } from "node:fs";
    import process from "node:process";
    ${before}
    const mpi = await fx.initialiseMpi(), answer = (value) => writeFileSync(String(mpi.rank), JSON.stringify(value));
    ${PROBLEM}\n${source}`;
  return inFolder({ "main.js": script }, (cwd) => {
    const command = [...launcher.command(ranks), ...flags, ...commandFor(THIS_RUNTIME, "main.js", permissions)];
    const { status, stderr, stdout, error } = attempt(command, { cwd, timeout: 60_000 });
    assert.ifError(error);
    const answerOf = (_, rank) => JSON.parse(readFileSync(join(cwd, String(rank)), "utf8"));
    return { status, output: stdout + stderr, answers: status === 0 && Array.from({ length: ranks }, answerOf) };
  });
}

async function assertMatchesOneProcess(launcher, move) {
  const { answers, output } = await job(
    launcher,
    2,
    `const move = ${move}, model = await fx.synchronise(mpi, await move(make(10 + mpi.rank)));
    const state = await fx.synchronise(mpi, fx.setup(new fx.DistributedOptimiser(mpi, rule), model));
    const data = [await move(fx.distributedData(mpi, [x, y]))];
    const history = await fx.train(loss, model, data, state, { epochs: 8, progress: true });
    answer([weights(await fx.cpu(model)), history.map(({ loss }) => loss)]);`,
  );
  assert.ok(answers, output);
  const alone = await new Function(
    "fx",
    `${PROBLEM} const model = make(10);
    return fx.train(loss, model, [[x, y]], rule, { epochs: 8 }).then((all) => [weights(model), all.map(({ loss }) => loss)]);`,
  )(fx);
  assert.deepEqual(answers[0], answers[1]);
  assertClose(answers[0], alone, 1e-5);
  assert.equal(output.match(/epoch 8\/8/g).length, 1);
}

/** Each batch's loss is w times the mean of its values that are not 0, and their number is its weight. */
async function assertWeighted(launcher, move) {
  const { answers, output } = await job(
    launcher,
    2,
    `const lists = [[[9, 0], [1, 2], [0], [0], [0], [0]], [[0], [-4], [0], [0], [8, 6], [7]]][mpi.rank];
    const [model, data] = await (${move})([{ w: fx.tensor(0) }, lists.map((list) => [fx.tensor(list)])]);
    const mean = ({ w }, y) => ({ loss: w.mul(y).sum().div(y.ne(0).sum()), mean: y.sum().div(y.ne(0).sum()) });
    const optimiser = new fx.DistributedOptimiser(mpi, new fx.Descent(1)), steps = [];
    const average = optimiser.average;
    let exchanges = 0;
    Object.getPrototypeOf(optimiser).average = function (...args) { return exchanges++, average.apply(this, args); };
    const onStep = async ({ step }) => steps.push([step, exchanges, (await model.w.read())[0]]);
    const options = { accumulate: 2, batchWeight: (y) => y.ne(0).sum(), clipNorm: 3, onStep, validation: data.slice(4) };
    const [epoch] = await fx.train(mean, model, data, optimiser, options);
    const inChain = await fx.train(mean, model, data, new fx.OptimiserChain(optimiser), options).catch(String);
    answer([steps, [epoch.loss, epoch.mean, epoch.validation.loss], inChain]);`,
  );
  assert.ok(answers, output);
  assert.deepEqual(answers[0], answers[1]);
  assertClose(answers[0][0], [[1, 1, -2], [2, 3, -5]], 1e-6);
  assertClose(answers[0][1], [-2 * 21 / 7, 29 / 7, -35], 1e-6);
  assert.match(answers[0][2], /outermost/);
}

/** What rank 1 does part way through training, and what the job then says. */
const MISHAPS = {
  "is killed": ['process.kill(process.pid, "SIGKILL")', /signal 9|Killed/],
  "throws": ['throw new Error("out of luck")', /out of luck/],
  "has a loss that is not finite": ["x.assign(NaN)", /not finite/],
  "runs out of steps": ["break", /rank . is here while another has (ended|reached)/],
};

for (const launcher of LAUNCHERS) {
  const testIfInstalled = (name, body) =>
    testWith(launcher.installed(), `install Debian's ${launcher.name}`, name, body);
  const register = thoroughly(testIfInstalled, { unless: launcher === LAUNCHERS[0] });
  const testJob = (name, body) => register(`${launcher.name}: ${name}`, body);

  testJob("two ranks end with the weights of one process", () => assertMatchesOneProcess(launcher, "(tree) => tree"));

  testJob(
    "ranks count by their weights, in one exchange for each window",
    () => assertWeighted(launcher, "(tree) => tree"),
  );

  testJob("two ranks on BLAS average the gradient that one process gets in WebAssembly", async () => {
    const { answers, output } = await job(
      launcher,
      2,
      `const wide = new fx.Dense(fx.randn([64, 64], { rng: new fx.Rng(1) })), rows = fx.randn([256, 64], { rng: new fx.Rng(2) });
      const slope = (x) => fx.gradient((m) => m(x).sin().mean(), wide)[0].weight, expected = slope(rows);
      await fx.useBlas();
      const mean = mpi.allReduce(slope(fx.distributedData(mpi, rows)), "mean");
      answer([typeof fx.info().blas, mean.allClose(expected, { atol: 1e-7 })]);`,
    );
    assert.deepEqual(answers, [["string", true], ["string", true]], output);
  });

  testJob("the collectives; three ranks with uneven data finish and agree", async () => {
    const { answers, output } = await job(
      launcher,
      3,
      `const own = fx.tensor([1, 10]).mul(mpi.rank + 1), rows = fx.arange(7), model = await fx.synchronise(mpi, make(mpi.rank), { root: 2 });
      const collectives = [
        ...["sum", "mean", "prod", "min", "max"].map((reduction) => mpi.allReduce(own, reduction).toArray()),
        mpi.allReduce(own.cast("int32")).toArray(), mpi.allReduce(own.gt(1)).toArray(), mpi.allReduce(0.5),
        mpi.broadcast(own, { root: 1 }).toArray(), mpi.allReduce(fx.zeros([0])).size,
      ];
      mpi.barrier();
      const state = fx.setup(new fx.DistributedOptimiser(mpi, rule), model), start = weights(model);
      await fx.train(loss, model, new fx.DataLoader(fx.distributedData(mpi, fx.getObs([x, y], rows))), state, { epochs: 2 });
      // Only rank 0 has a gradient for the first, and nobody for the second.
      const pair = [fx.zeros([1]), fx.ones([1])];
      const decay = new fx.DistributedOptimiser(mpi, new fx.OptimiserChain(new fx.WeightDecay(1), new fx.Descent(1)));
      fx.update(fx.setup(decay, pair), pair, [mpi.rank === 0 ? fx.tensor([3]) : null, null]);
      answer({
        shared: [collectives, start, weights(model), weights(pair)], rows: fx.distributedData(mpi, rows).toArray(),
        meanOfIntegers: mpi.allReduce(fx.tensor([mpi.rank ** 2], { dtype: "int32" }), "mean").toArray(),
        reduced: mpi.reduce(own, "sum", { root: 2 }).toArray(), rootWeights: weights(make(2)),
      });
      mpi.finalise();`,
    );
    assert.ok(answers, output);
    const [collectives, start, end, pair] = answers[0].shared;
    for (const { shared } of answers) assert.deepEqual(shared, answers[0].shared);
    assert.deepEqual(collectives, [[6, 60], [2, 20], [6, 6000], [1, 10], [3, 30], [6, 60], [2, 3], 1.5, [2, 20], 0]);
    assert.deepEqual([start, pair], [answers[0].rootWeights, [-1, 1]]);
    assert.notDeepEqual(end, start);
    assertClose(answers[0].meanOfIntegers, [5 / 3], 1e-6);
    assert.deepEqual(answers.map(({ rows }) => rows), [[0, 1, 2], [3, 4, 5], [6, 0, 1]]);
    assert.deepEqual(answers.map(({ reduced }) => reduced), [[1, 10], [2, 20], [6, 60]]);
  });

  testJob("seven items over two ranks take the same number of steps", async () => {
    const { answers, output } = await job(
      launcher,
      2,
      `const model = make(1), state = fx.setup(new fx.DistributedOptimiser(mpi, rule), model);
      let steps = 0;
      for (const batch of new fx.DataLoader(fx.distributedData(mpi, fx.getObs([x, y], fx.arange(7))))) fx.trainStep(loss, model, batch, state), steps++;
      answer([steps, weights(model)]);`,
    );
    assert.ok(answers, output);
    assert.deepEqual(answers[1], [4, answers[0][1]]);
  });

  testJob("the ranks make one job with no permission to read the environment, and integers do not wrap", async () => {
    const { answers, output } = await job(
      launcher,
      2,
      `const refusal = await Promise.try(() => mpi.allReduce(fx.tensor(Int32Array.of(2e9)))).catch((error) => error.message);
      answer([mpi.rank, mpi.size, /does not fit in int32/.test(refusal)]);`,
      { permissions: ["--allow-ffi", "--allow-write"] },
    );
    assert.deepEqual(answers, [[0, 2, true], [1, 2, true]], output);
  });

  testJob("ranks share the cores that they may all use, and keep those that they are bound to", async () => {
    const source = 'Object.defineProperty(navigator, "hardwareConcurrency", { value: 4 });';
    for (const [binding, threads] of [["none", 2], ["hwthread", 4]]) {
      const { answers, output } = await job(launcher, 2, "answer(fx.info().threads);", {
        flags: ["-bind-to", binding],
        before: source,
      });
      assert.deepEqual(answers, [threads, threads], output);
    }
  });

  for (const [mishap, [action, message]] of sampleOf(Object.entries(MISHAPS), 0.25)) {
    testJob(`the job fails when one rank ${mishap}`, async () => {
      const { status, output } = await job(
        launcher,
        2,
        `const model = make(1), state = fx.setup(new fx.DistributedOptimiser(mpi, rule), model);
        try {
          for (let step = 0; step < 10; step++) {
            if (step === 3 && mpi.rank === 1) ${action};
            fx.trainStep(loss, model, [x, y], state);
          }
        } finally {
          mpi.finalise();
        }
        answer("finished");`,
      );
      assert.notEqual(status, 0);
      assert.match(output, message);
    });
  }
}

const anyLauncher = LAUNCHERS.find((launcher) => launcher.installed());
async function onGpu() {
  const move = "await fx.gpuDevice({ software: true, force: true })";
  await assertMatchesOneProcess(anyLauncher, move);
  await assertWeighted(anyLauncher, move);
}
if (anyLauncher) testOnGpu("two ranks end with the weights of one process", onGpu);
else testWith(false, "install Debian's mpich", "GPU: two ranks end with the weights of one process", onGpu);

test("a missing MPI library says what to install", SLOW, async () => {
  const source = 'answer(await fx.initialiseMpi({ library: "./absent.so" }).catch((error) => error.message));';
  assert.match(await evaluate(source, { permissions: ["--allow-ffi"] }), /cannot load .*Install mpich or openmpi-bin/);
});

const REFUSAL = "answer(await fx.initialiseMpi().then(({ size }) => size, (error) => error.message));";

testWith(
  anyLauncher,
  "install Debian's mpich",
  "a job of another size than its launcher says is an error",
  async () => {
    const under = (env) => evaluate(`${REFUSAL} process.exit(0);`, { env, permissions: ["--allow-ffi"] });
    assert.match(await under({ SLURM_STEP_NUM_TASKS: "2" }), /started 2 ranks, but .* joined a job of 1/);
    assert.equal(await under({ SLURM_NTASKS: "8" }), 1);
  },
);

/** Stands in for the system's libraries in Deno. Each MPI process is alone in its job, and each call is noted. */
const pretending = (platform, environment, installed) =>
  `Object.defineProperty(process, "platform", { value: "${platform}" });
  const text = (bytes) => new TextDecoder().decode(bytes).slice(0, -1);
  const environment = ${JSON.stringify(environment)};
  globalThis.calls = [];
  const natives = {
    dlopen: (file) => Number(text(file) === "${installed}"),
    getenv: (name) => text(name) in environment ? environment[text(name)] + 1 : 0,
    atoi: (value) => Number(value) - 1,
    MPI_Comm_size: (_, answer) => (answer[0] = 1, 0),
    MPI_Bcast: (values, count) => (calls.push([values.byteOffset, count]), 0),
  };
  Deno.dlopen = () => ({ symbols: new Proxy(natives, { get: (_, name) => natives[name] ?? (() => 0) }) });`;

testOnce("under srun, on macOS and on Windows, MPI is found or the message is true", async () => {
  const on = (...system) => evaluate(REFUSAL, { before: pretending(...system) });
  assert.match(await on("linux", { PMIX_RANK: 0, SLURM_NTASKS: 2 }, "libmpich.so.12"), /started 2 ranks/);
  assert.match(await on("linux", { PMIX_RANK: 3 }, "libmpich.so.12"), /started at least 4 ranks/);
  assert.equal(await on("darwin", {}, "/opt/homebrew/lib/libmpi.40.dylib"), 1);
  assert.match(await on("darwin", {}, "none"), /Install mpich or open-mpi with Homebrew/);
  assert.match(await on("win32", {}, "none"), /On Windows, use WSL/);
});

testOnce("more elements than MPI can count are sent in pieces", async () => {
  const calls = await evaluate(
    `const { startLibrary } = await import("${new URL("../../src/distributed/library.ts", import.meta.url)}");
    startLibrary().broadcast(new Uint8Array(2 ** 31 + 5), "uint8", 0);
    answer(calls);`,
    { before: pretending("linux", {}, "libmpich.so.12"), permissions: ["--allow-read"] },
  );
  assert.deepEqual(calls, [[0, 2 ** 30], [2 ** 30, 2 ** 30], [2 ** 31, 5]]);
});
