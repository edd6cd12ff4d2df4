// Runs a data set's `get` in worker threads.
import type { DType, TypedArray } from "../backend/dtype.ts";
import { checkCount, checkOptions, checkRange, fail } from "../errors.ts";
import { builtinModule, type NodeWorker } from "../host.ts";
import { fromValues } from "../tensor/create.ts";
import { CURRENT_TASK, drawSeeds, rngFrom } from "../tensor/random.ts";
import { plainCopy } from "../tree/node.ts";
import { fold } from "../tree/walk.ts";
import { LazyData } from "./observations.ts";

const MAX_WORKERS = 64;
const TENSOR = "fluxion.tensor";

// A worker's tensors belong to its own copy of the library, so they are known by their methods and sent as arrays.
const SOURCE = `
const { parentPort, workerData: { url, options, seed } } = require("node:worker_threads");
const tasks = new (require("node:async_hooks").AsyncLocalStorage)();
const opening = { seed };
globalThis[Symbol.for("${CURRENT_TASK}")] = () => tasks.getStore() ?? opening;
// A module that has called seed() has its observations' streams follow from that.
const taskFor = ({ seed, turn }) => ({ seed: (opening.rng?.seed ?? opening.seed) === opening.seed ? seed : opening.rng.seed + turn });
const pack = (x) =>
  typeof x?.data === "function" && x.dtype ? { "${TENSOR}": [x.data(), x.shape, x.dtype] }
  : Array.isArray(x) ? x.map(pack)
  : x instanceof Map ? new Map([...x].map(([key, value]) => [key, pack(value)]))
  : x?.constructor === Object ? Object.fromEntries(Object.entries(x).map(([key, value]) => [key, pack(value)]))
  : x;
const opened = import(url).then(async ({ default: given }) => {
  const data = typeof given === "function" ? await given(options) : given;
  if (typeof data?.get !== "function") throw new Error("its default export must have length and get, or be a function that returns such an object");
  return data;
});
opened.catch(() => {});
parentPort.on("message", async ({ id, orders }) => {
  try {
    const data = await opened;
    const get = (order) => tasks.run(taskFor(order), () => data.get(order.index));
    parentPort.postMessage({ id, result: orders ? pack(await Promise.all(orders.map(get))) : data.length });
  } catch (error) {
    parentPort.postMessage({ id, error: String(error?.message ?? error) });
  }
});
`;

function unpack(value: unknown): unknown {
  const leaf = (part: unknown) => {
    const packed = (part as Record<string, [TypedArray, number[], DType]> | null)?.[TENSOR];
    return packed ? fromValues(...packed) : part;
  };
  return fold<unknown>(value, { leaf, node: plainCopy, stopAt: (node) => TENSOR in node });
}

/** A request for one observation. */
interface Order {
  readonly index: number;
  /** For what it draws at random. */
  readonly seed: number;
  /** How many have been asked for, this one included. */
  readonly turn: number;
}

/** One worker and the requests that it has yet to answer. It keeps the process alive only while there are some. */
class Channel {
  readonly #pending = new Map<number, { resolve(result: unknown): void; reject(error: Error): void }>();
  #requests = 0;
  #failure?: Error;

  constructor(readonly worker: NodeWorker, readonly url: string) {
    worker.on("message", ({ id, result, error }: { id: number; result?: unknown; error?: string }) => {
      if (error === undefined) this.#pending.get(id)?.resolve(result);
      else this.#pending.get(id)?.reject(new Error(`${url}: ${error}`));
      this.#pending.delete(id);
      if (this.#pending.size === 0) worker.unref();
    });
    worker.on("error", (error: Error) => this.close(`failed: ${error.message}`));
    worker.on("exit", () => this.close("has ended"));
  }

  ask(orders?: Order[]): Promise<unknown> {
    return new Promise((resolve, reject) => {
      if (this.#failure) return reject(this.#failure);
      this.#pending.set(++this.#requests, { resolve, reject });
      this.worker.ref();
      this.worker.postMessage({ id: this.#requests, orders });
    });
  }

  close(reason: string): void {
    if (this.#failure) return;
    this.#failure = new Error(`The worker for ${this.url} ${reason}`);
    for (const { reject } of this.#pending.values()) reject(this.#failure);
    this.worker.terminate();
  }
}

/** The options of `dataInWorkers`. */
export interface WorkerOptions {
  /** How many threads. Default 2. */
  workers?: number;
  /** Passed to the module's function, as a structured clone. */
  options?: unknown;
}

/**
 * An async data set whose observations are made in worker threads, for heavy decoding. The default export of
 * `module`, a URL or a path, is an object with `length` and `get`, or a function that returns one. Observations may
 * hold tensors, typed arrays and plain values. What `get` draws follows from this thread's `seed`, and is new each time.
 * Idle workers let the process end; `close` or `using` ends them sooner.
 */
export async function dataInWorkers<Observation = unknown>(
  module: string | URL,
  options: WorkerOptions = {},
): Promise<LazyData<Promise<Observation>, Observation[]> & Disposable & { close(): void }> {
  const operation = "dataInWorkers";
  const { workers = 2, options: passed } = checkOptions(operation, options, ["workers", "options"]);
  checkRange(operation, "workers", checkCount(operation, "workers", workers), 1, MAX_WORKERS);
  const threads = builtinModule("node:worker_threads") ?? fail(operation, "this runtime has no node:worker_threads");
  const url = /^[a-z]{2,}:/i.test(String(module))
    ? String(module)
    : builtinModule("node:url")!.pathToFileURL(String(module)).href;
  const seedsFor = (count: number) => drawSeeds(count, rngFrom(operation, undefined));
  // One seed for every worker, so that all open the same data set.
  const [seed] = seedsFor(1);
  const channels = Array.from(
    { length: workers },
    () => new Channel(new threads.Worker(SOURCE, { eval: true, workerData: { url, options: passed, seed } }), url),
  );
  const close = () => channels.forEach((channel) => channel.close("was closed"));

  let turn = 0;
  let ordered = 0;
  const several = async (indices: Int32Array) => {
    const share = Math.ceil(indices.length / workers);
    const parts = [];
    const orders = seedsFor(indices.length).map((seed, i) => ({ index: indices[i], seed, turn: ++ordered }));
    for (let i = 0; i < orders.length; i += share) {
      parts.push(channels[turn++ % workers].ask(orders.slice(i, i + share)));
    }
    return (await Promise.all(parts)).flatMap(unpack);
  };
  try {
    const [length] = await Promise.all(channels.map((channel) => channel.ask()));
    const one = async (index: number) => (await several(Int32Array.of(index)))[0];
    const data = new LazyData<Promise<Observation>, Observation[]>(
      checkCount(operation, "the data set's length", length, 0),
      null,
      one,
      several,
    );
    return Object.assign(data, { close, [Symbol.dispose]: close });
  } catch (error) {
    close();
    throw error;
  }
}
