// Watches the fields of a model while it runs. What it writes there lasts, as in any object: a tensor outlives the
// call that made it, and is not taken for a parameter. If the call fails, the writes are undone.
import { context, enter } from "../../context.ts";
import { isA } from "../../realms.ts";
import { childOf, isNode, type Key } from "../../tree/node.ts";
import { ACTUAL, unproxied } from "../../tree/redirect.ts";
import { type Role, rolesOf, setRole } from "../../tree/roles.ts";
import { forEachLeaf, forEachReachable, MAX_DEPTH } from "../../tree/walk.ts";
import { forEachTensor, isTensor } from "../handle.ts";
import { Rng } from "../random.ts";
import type { Tensor } from "../tensor.ts";
import { openJournal, transaction } from "./journal.ts";
import { Memory } from "./memory.ts";
import { Snapshot, type Write } from "./snapshot.ts";

/** A part with more plain values than this and no tensor, such as a vocabulary, is a table. */
const TABLE_SIZE = 256;
/** A longer typed array is never watched. */
const MAX_TYPED_LENGTH = 4096;

/** Watching these would take longer than a small prediction. */
const tables = new WeakSet<object>();

function isLayer(value: unknown): value is object {
  return typeof value === "function" && isNode(value);
}

function isWatchable(value: object): boolean {
  if (isNode(value as unknown) || value instanceof Rng || isA("Set", value)) return true;
  return ArrayBuffer.isView(value) && (value as Uint8Array).length <= MAX_TYPED_LENGTH;
}

/** A snapshot of each object in `tree`. Unless it is to be `thorough`, known tables are left out. */
export function snapshotsOf(tree: unknown, thorough: boolean): Map<object, Snapshot> {
  const snapshots = new Map<object, Snapshot>();
  // Gives the number of plain values that were watched, or NaN if there is more to the part than those.
  const visit = (part: unknown, depth: number): number => {
    if (part === null || (typeof part !== "object" && typeof part !== "function")) return 1;
    if (isTensor(part)) return NaN;
    const value = unproxied(part);
    if (snapshots.has(value)) return NaN;
    if (depth > MAX_DEPTH || !isWatchable(value) || (!thorough && tables.has(value))) return 1;
    const snapshot = new Snapshot(value);
    snapshots.set(value, snapshot);
    let count = isLayer(value) ? NaN : 0;
    for (const child of snapshot.values) count += visit(child, depth + 1);
    if (count > TABLE_SIZE) tables.add(value);
    return count > TABLE_SIZE ? 1 : count;
  };
  visit(tree, 0);
  return snapshots;
}

/** Lets the open transaction undo what is written to the fields of `tree` from now on. */
export function noteFields(tree: unknown): void {
  for (const snapshot of snapshotsOf(tree, true).values()) openJournal()?.note(snapshot);
}

function layersIn(value: unknown): object[] {
  const layers: object[] = [];
  forEachReachable(value, (part) => isTensor(part) || (isLayer(part) && layers.push(part) > 0));
  return layers;
}

export class Watch {
  readonly scope = context.scope;
  /** The tensors whose fields have become state, each with its field's key. */
  displaced: Map<Tensor, Key> | undefined;

  readonly snapshots: ReadonlyMap<object, Snapshot>;
  #parameters: Tensor[] | undefined;

  constructor(readonly tree: unknown, thorough: boolean) {
    this.snapshots = snapshotsOf(tree, thorough);
  }

  /** Whether `x` is one of the tree's parameters, or stands for one. */
  trains(x: Tensor): boolean {
    if (!this.#parameters) {
      const found: Tensor[] = this.#parameters = [];
      forEachLeaf(this.tree, (leaf, _, trainable) => void (trainable && isTensor(leaf) && found.push(leaf)));
    }
    return this.#parameters.some((parameter) => parameter[ACTUAL] === x[ACTUAL]);
  }

  /** Keeps the tensors that have been written so far, and gives their fields a role. Returns what has changed. */
  review(): Snapshot[] {
    const stale: Snapshot[] = [];
    for (const snapshot of this.snapshots.values()) if (snapshot.isStale) stale.push(snapshot);
    for (const snapshot of stale) {
      if (isA("Set", snapshot.subject)) keepTensors(() => snapshot.subject);
      for (const write of snapshot.writes()) this.#adopt(snapshot.subject, write);
    }
    return stale;
  }

  #adopt(node: object, write: Write): void {
    if (node instanceof Memory) return;
    const tensors = keepTensors(() => childOf(node, write.key));
    // A file must open in a new model, which has yet to make this field.
    const isNewField = write.isNew && !Array.isArray(node) && !isA("Map", node);
    if (tensors.length === 0 && !isNewField) return;
    const role = this.#roleOf(node, write, tensors);
    setRole(node, write.key, role);
    if (role === "state" && isTensor(write.before)) (this.displaced ??= new Map()).set(write.before, write.key);
  }

  #roleOf(node: object, { key, before, after }: Write, tensors: readonly Tensor[]): Role | undefined {
    const layers = layersIn(after);
    if (layers.length === 0) return tensors.length > 0 && tensors.every((x) => x.kept) ? "kept" : "state";
    // A layer that is made on first use has parameters, and so have layers that change places. A pointer has none.
    if (layers.some((layer) => !this.snapshots.has(layer))) return undefined;
    return layersIn(before).length === 0 ? "state" : rolesOf(node)?.get(key);
  }
}

/** Keeps what is in a field. Each open `vmap` will look there again when it returns. */
function keepTensors(field: () => unknown): Tensor[] {
  const tensors: Tensor[] = [];
  forEachTensor(field(), (x) => x.released || tensors.push(x));
  for (const level of context.levels) level.writtenFields.push(field);
  for (const x of tensors) x.abandon();
  return tensors;
}

/** Whether what `node` writes now would be seen before the innermost scope releases it. */
export function isWatched(node: object): boolean {
  const watch = context.watches.at(-1);
  return watch !== undefined && watch.scope === context.scope && watch.snapshots.has(node);
}

/** For a scope that is about to close round the user's code. */
export function keepWrittenFields(): void {
  for (const watch of context.watches) watch.review();
}

function within<T>(watch: Watch, fn: () => T): T {
  return enter({ ...context, watches: [...context.watches, watch] }, fn);
}

/** Calls `fn` as a transaction that covers the fields of `tree`, and keeps what it writes to them. */
export function watching<T>(tree: unknown, fn: () => T): T {
  const watch = new Watch(tree, false);
  return transaction((journal) => {
    try {
      return within(watch, fn);
    } finally {
      journal.noteFirst(watch.review());
    }
  });
}

/** As `watching`, tables included, for an `fn` that opens scopes and so calls `review` itself before they close. */
export function watchingClosely<T>(tree: unknown, fn: (watch: Watch) => T): T {
  const watch = new Watch(tree, true);
  return transaction((journal) => {
    journal.noteFirst([...watch.snapshots.values()]);
    return within(watch, () => fn(watch));
  });
}
