// Runs a data set's `get` in worker threads.
import type { DType, TypedArray } from "../backend/dtype.ts";
import { checkCount, checkOptions, checkRange, fail } from "../errors.ts";
import { builtinModule, type NodeWorker } from "../host.ts";
import { fromValues } from "../tensor/create.ts";
import { fold } from "../tree/walk.ts";
import { plainCopy } from "../tree/node.ts";
import { LazyData } from "./observations.ts";

const MAX_WORKERS = 64;
const TENSOR = "fluxion.tensor";

// A worker's tensors belong to its own copy of the library, so they are known by their methods and sent as arrays.
const SOURCE = `
const { parentPort, workerData: { url, options } } = require("node:worker_threads");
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
parentPort.on("message", async ({ id, indices }) => {
  try {
    const data = await opened;
    parentPort.postMessage({ id, result: indices ? pack(await Promise.all(indices.map((i) => data.get(i)))) : data.length });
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

  ask(indices?: number[]): Promise<unknown> {
    return new Promise((resolve, reject) => {
      if (this.#failure) return reject(this.#failure);
      this.#pending.set(++this.#requests, { resolve, reject });
      this.worker.ref();
      this.worker.postMessage({ id: this.#requests, indices });
    });
  }

  close(reason: string): void {
    if (this.#failure) return;
    this.#failure = new Error(`The worker for ${this.url} ${reason}`);
    for (const { reject } of this.#pending.values()) reject(this.#failure);
    this.worker.terminate();
  }
}

/**
 * The options of `dataInWorkers`.
 * @internal
 */
export interface WorkerOptions {
  /** How many threads. Default 2. */
  workers?: number;
  /** Passed to the module's function, as a structured clone. */
  options?: unknown;
}

/**
 * An async data set whose observations are made in worker threads, for heavy decoding. The default export of
 * `module`, a URL or a path, is an object with `length` and `get`, or a function that returns one. Observations may
 * hold tensors, typed arrays and plain values. Idle workers let the process end; `close` or `using` ends them sooner.
 */
export async function dataInWorkers<Observation = unknown>(
  module: string | URL,
  options: WorkerOptions = {},
): Promise<LazyData<Promise<Observation>, Observation[]> & Disposable & { close(): void }> {
  const operation = "dataInWorkers",
    { workers = 2, options: passed } = checkOptions(operation, options, ["workers", "options"]);
  checkRange(operation, "workers", checkCount(operation, "workers", workers), 1, MAX_WORKERS);
  const threads = builtinModule("node:worker_threads") ?? fail(operation, "this runtime has no node:worker_threads");
  const url = /^[a-z]{2,}:/i.test(String(module))
    ? String(module)
    : builtinModule("node:url")!.pathToFileURL(String(module)).href;
  const channels = Array.from(
    { length: workers },
    () => new Channel(new threads.Worker(SOURCE, { eval: true, workerData: { url, options: passed } }), url),
  );
  const close = () => channels.forEach((channel) => channel.close("was closed"));

  let turn = 0;
  const several = async (indices: Int32Array) => {
    const share = Math.ceil(indices.length / workers), parts = [];
    for (let i = 0; i < indices.length; i += share) {
      parts.push(channels[turn++ % workers].ask(Array.from(indices.subarray(i, i + share))));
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
