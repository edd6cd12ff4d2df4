// Measures whole workloads in Fluxion, with and without BLAS, in PyTorch, and in the other JavaScript libraries.

import { cpus } from "node:os";
import { answerOf, type Command, type Contender, each, withContenders } from "../timing/contenders.ts";
import { torches, UNPINNED } from "../timing/pytorch.ts";
import { allAt, at, fastest, inTurns, middleOf, race, slowest, speedOver, type Times } from "../timing/turns.ts";
import { withTemporaryFolder } from "../workloads/checkpoints.ts";
import sizes from "../workloads/sizes.json" with { type: "json" };
import { ratio, show, type Table, type Tables } from "./format.ts";
import { fromOnnx, type OnnxModel, onnxTask } from "./onnx.ts";

/** Fluxion is on each runtime, and each peer at its best. */
interface Result {
  name: string;
  ours: Times[];
  blas: Times[];
  torch: Times;
  /** Of the PyTorch that was the fastest. */
  version?: string;
  /** The same model as PyTorch exports it to ONNX, in Fluxion and in ONNX Runtime. */
  loaded: Times[];
  web: Times;
  native: Times;
}

const inJavaScript = (contender: string) => each((runtime) => [...UNPINNED, ...runtime, "run.ts", contender]);
const fluxions = () => ({ ours: inJavaScript("fluxion"), blas: inJavaScript("fluxion+blas") });

async function measure(name: string, pyTorch: Contender[], model?: OnnxModel): Promise<Result> {
  console.error(`Measuring ${name}`);
  const exported = model ? fromOnnx(model.path) : { loaded: [], web: [], native: [] };
  const { torch, web, native, ...times } = await withContenders(
    { ...fluxions(), ...exported },
    ({ ours, blas, ...others }) => {
      const groups = { ours: at(name, ours), torch: at(name, pyTorch), blas: at(name, blas) };
      return inTurns({ ...groups, ...allAt(model ? onnxTask(model) : "", others) }, { heats: ["torch", "web"] });
    },
  );
  const version = pyTorch[torch.indexOf(fastest(torch))]?.description.match(/[\d.]+/)?.[0];
  return { name, ...times, torch: fastest(torch), version, web: fastest(web), native: fastest(native) };
}

/** PyTorch is slow to start, so it stays running from one workload to the next. */
function measureAll(names: string[], pythons: Command[], models: Record<string, OnnxModel> = {}): Promise<Result[]> {
  return withContenders({ torch: pythons.map((python) => [...python, "pytorch/workloads.py"]) }, async ({ torch }) => {
    const results = [];
    for (const name of names) results.push(await measure(name, torch, models[name]));
    return results;
  });
}

function resultsTable(results: Result[]): Table {
  const rows = results.map(({ name, ours, blas, torch, version }) => [
    `\`${name}\``,
    ...[ours, blas].map((all) => show(all.map(middleOf))),
    version ? `${show(middleOf(torch))} (${version})` : show(NaN),
    ...[ours, blas].map((all) => ratio([speedOver(slowest(all), torch)])),
  ]);
  return { head: ["Milliseconds", "Fluxion", "With BLAS", "PyTorch", "Against PyTorch", "With BLAS"], rows };
}

function predictionsTable(results: Result[]): Table {
  const { head, rows } = resultsTable(results);
  return {
    head: head.toSpliced(4, 0, "ORT web", "ORT native").concat("Against ORT web"),
    rows: results.map(({ ours, web, native }, i) =>
      rows[i].toSpliced(4, 0, show(middleOf(web)), show(middleOf(native)))
        .concat(ratio([speedOver(slowest(ours), web)]))
    ),
  };
}

function loadedTable(results: Result[]): Table {
  const rows = results.map(({ name, ours, loaded }) => [
    `\`${name}\``,
    ...[loaded, ours].map((all) => show(all.map(middleOf))),
    ratio(loaded.map((times, runtime) => speedOver(times, ours[runtime]))),
  ]);
  return { head: ["Milliseconds", "From ONNX", "As layers", "Against layers"], rows };
}

export async function measureTraining(names: string[]): Promise<Tables> {
  return { training: resultsTable(await measureAll(names, torches())) };
}

/** A small model may be quicker on one thread. */
export async function measureSmall(names: string[]): Promise<Tables> {
  return { small: resultsTable(await measureAll(names, torches([1, cpus().length]))) };
}

export function measurePredictions(names: string[]): Promise<Tables> {
  return withTemporaryFolder(async (folder) => {
    const pythons = torches();
    const models = pythons[0] &&
      answerOf<Record<string, OnnxModel>>([...pythons[0], "pytorch/export.py", folder, ...names]);
    const results = await measureAll(names, pythons, models);
    return { predictions: predictionsTable(results), fromOnnx: loadedTable(results) };
  });
}

export async function measureJavaScript(names: string[]): Promise<Tables> {
  const rows = [];
  for (const name of names) {
    console.error(`Measuring ${name}`);
    const commands = { ours: inJavaScript("fluxion"), tfjs: inJavaScript("tfjs"), jax: inJavaScript("jax") };
    const { ours, tfjs, jax } = await race(name, commands, { heats: ["tfjs", "jax"] });
    const times = [ours, [fastest(tfjs)], [fastest(jax)]].map((all) => show(all.map(middleOf)));
    rows.push([`\`${name}\``, ...times, ratio([speedOver(slowest(ours), fastest([...tfjs, ...jax]))])]);
  }
  return {
    javaScript: { head: ["Milliseconds", "Fluxion", "TensorFlow.js", "jax-js", "Against the better peer"], rows },
  };
}

export async function measureProducts(names: string[]): Promise<Tables> {
  const rows = [];
  for (const name of names) {
    console.error(`Measuring ${name}`);
    const { m, k, n } = sizes[name as "matmul"];
    const { ours, blas } = await race(name, fluxions());
    const rates = [ours, blas].map((all) => show(all.map((times) => 2 * m * k * n / middleOf(times) / 1e6)));
    rows.push([`\`${name}\``, ...rates]);
  }
  return { products: { head: ["Product (GFLOP/s)", "Fluxion", "With BLAS"], rows } };
}
