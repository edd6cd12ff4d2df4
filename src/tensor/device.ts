// Devices, and moving trees and streams of batches between them.
import type { Backend, DeviceInfo } from "../backend/contract.ts";
import { cpuBackend } from "../backend/cpu/backend.ts";
import type { TypedArray } from "../backend/dtype.ts";
import { describe, fail, refuseSecond } from "../errors.ts";
import { isA } from "../realms.ts";
import { copyTree } from "../tree/copy.ts";
import { markLeaf } from "../tree/node.ts";
import { forEachLeaf, rebuild } from "../tree/walk.ts";
import { dispose, isTensor, keep, scope } from "./handle.ts";
import { placed } from "./placement.ts";
import type { Tensor } from "./tensor.ts";
import { firstValueOver, isUniform } from "./uniform.ts";

/**
 * What a move gives: the same type, except that batches from an iterable are moved as they come.
 * @internal
 */
export type Moved<T> = T extends
  string | readonly unknown[] | ReadonlyMap<unknown, unknown> | ReadonlySet<unknown> | ArrayBufferView | {
    [MOVES_WHOLE]: true;
  } ? T
  : T extends AsyncIterable<infer Batch> | Iterable<infer Batch> ? MovedBatches<Batch>
  : T;

/** A place where tensors live and their operations run. */
export interface Device extends DeviceInfo {
  /** Moves a tensor or any tree here, keeping its ties. An iterable of batches is moved a batch at a time. */
  <T>(value: T): Promise<Moved<T>>;
}

/** Marks an iterable class as a tree of tensors, rather than a source of batches. */
export const MOVES_WHOLE: unique symbol = Symbol("moves whole");

function isBatches(value: unknown): value is Iterable<unknown> | AsyncIterable<unknown> {
  if (typeof value !== "object" || value === null || MOVES_WHOLE in value) return false;
  if (Array.isArray(value) || isA("Map", value) || isA("Set", value) || ArrayBuffer.isView(value)) return false;
  return Symbol.iterator in value || Symbol.asyncIterator in value;
}

function tensorsIn(tree: unknown): Tensor[] {
  const found = new Set<Tensor>();
  forEachLeaf(tree, (leaf) => void (isTensor(leaf) && found.add(leaf)), isBatches);
  return [...found];
}

/** Of a uniform tensor, only the one value travels. */
function placedCompactly(x: Tensor, values: TypedArray, backend: Backend): Tensor {
  if (!isUniform(x)) return placed(x, values, backend);
  return scope(() => firstValueOver(placed(firstValueOver(x, []), values.slice(0, 1), backend), x.shape));
}

/** As `readAll`, but of a uniform tensor it reads one value. */
async function readCompactly(tensors: readonly Tensor[]): Promise<(x: Tensor) => TypedArray> {
  const stored = new Map(tensors.map((x) => [x, isUniform(x) ? firstValueOver(x, []) : x]));
  const valuesOf = await readAll([...stored.values()]);
  return (x) => valuesOf(stored.get(x)!);
}

/** `valuesOf` gives the values of each tensor that is elsewhere. */
function moved<T>(tree: T, backend: Backend, valuesOf: (x: Tensor) => TypedArray): T {
  const copies = new Map(
    tensorsIn(tree).map((x) => [x, x.backend === backend ? x.detach() : placedCompactly(x, valuesOf(x), backend)]),
  );
  return copyTree(
    tree,
    (leaf) => isTensor(leaf) ? copies.get(leaf) : isBatches(leaf) ? new MovedBatches(leaf, backend) : leaf,
    { stopAt: isBatches },
  );
}

/** The values of those tensors that take waiting for, all in one wait. */
export async function readAll(tensors: readonly Tensor[]): Promise<(x: Tensor) => TypedArray> {
  const remote = tensors.filter((x) => x.device.kind !== "cpu");
  const values = await Promise.all(remote.map((x) => x.read()));
  const known = new Map(remote.map((x, i) => [x, values[i]]));
  return (x) => known.get(x) ?? x.data();
}

async function move<T>(tree: T, backend: Backend): Promise<T> {
  if (isA("Promise", tree)) fail("A move between devices", `expected a tensor or a tree, got ${describe(tree)}`);
  const elsewhere = tensorsIn(tree).filter((x) => x.backend !== backend);
  if (elsewhere.length === 0) {
    return rebuild(tree, (leaf) => isBatches(leaf) ? new MovedBatches(leaf, backend) : leaf, isBatches);
  }
  // With nothing to wait for, the values are taken before the caller can change them.
  return moved(
    tree,
    backend,
    elsewhere.every((x) => x.device.kind === "cpu") ? (x) => x.data() : await readCompactly(elsewhere),
  );
}

/** Batches that are moved to a device one at a time. On a GPU, each is freed when the next is asked for. */
export class MovedBatches<Batch> implements Iterable<Batch>, AsyncIterable<Batch> {
  /** @internal */
  constructor(private readonly source: Iterable<Batch> | AsyncIterable<Batch>, private readonly backend: Backend) {}

  /** The number of batches, if the source says. */
  get length(): number | undefined {
    return (this.source as { length?: number }).length;
  }

  /** One pass, over a source that is on the CPU and not async. */
  *[Symbol.iterator](): Iterator<Batch> {
    if (!(Symbol.iterator in this.source)) fail("A moved iterable", "its source is async, so iterate with for await");
    let latest: Batch | undefined;
    for (const batch of this.source) {
      this.free(latest);
      yield latest = keep(moved(batch, this.backend, (x) => x.data()));
    }
  }

  /** One pass, over any source. */
  async *[Symbol.asyncIterator](): AsyncIterator<Batch> {
    let latest: Batch | undefined;
    for await (const batch of this.source) {
      this.free(latest);
      yield latest = moved(
        batch,
        this.backend,
        await readAll(tensorsIn(batch).filter((x) => x.backend !== this.backend)),
      );
    }
  }

  /** The collector cannot feel a GPU's memory filling. It looks after the CPU's, so a program may hold on to those batches. */
  private free(batch: Batch | undefined): void {
    if (this.backend !== cpuBackend) dispose(tensorsIn(batch));
  }
}

markLeaf(MovedBatches);

const devices = new WeakMap<Backend, Device>();
const backends = new WeakMap<Device, Backend>();

export function deviceOf(backend: Backend): Device {
  if (!devices.has(backend)) {
    const device = async (...args: unknown[]) => {
      refuseSecond("A move between devices", args, "several things go in one array");
      return await move(args[0], backend);
    };
    Object.defineProperty(device, "name", { writable: true, enumerable: true });
    devices.set(backend, Object.freeze(Object.assign(device, backend.info)) as Device);
    backends.set(device as Device, backend);
  }
  return devices.get(backend)!;
}

/** The option of the functions that make a tensor. */
export interface DeviceOption {
  /** Where to make it, such as another tensor's `device`. The default is the CPU. A GPU takes float64 as float32. */
  device?: Device;
}

/** The backend behind a `device` option. */
export function backendFrom(operation: string, device: Device | undefined, fallback: Backend = cpuBackend): Backend {
  if (device === undefined) return fallback;
  return backends.get(device) ??
    fail(operation, `device must be like x.device or await gpuDevice(), got ${describe(device)}`);
}

/** The device that the tensors of `tree` are on, or null if it has none. Throws if they are on more than one. */
export function getDevice(tree: unknown): Device | null {
  const found = [...new Set(tensorsIn(tree).map((x) => x.device))];
  if (found.length > 1) {
    fail(
      "getDevice",
      `the tensors are on different devices: ${found.map(({ kind, name }) => `${kind} (${name})`).join(" and ")}`,
    );
  }
  return found[0] ?? null;
}
