// The fields of one object at one moment, to tell what has been written since and to put it back.
import { isA } from "../../realms.ts";
import { childOf, deleteChild, hasChild, isNode, type Key, keysOf, setChild } from "../../tree/node.ts";
import { type Roles, rolesOf, setRoles } from "../../tree/roles.ts";
import { rebuild } from "../../tree/walk.ts";
import { elementwise } from "../elementwise/formula.ts";
import { isTensor } from "../handle.ts";
import { sameShape } from "../shape.ts";
import type { Tensor } from "../tensor.ts";
import type { Undo } from "./journal.ts";

type List = unknown[] | Set<unknown> | Float64Array;

function isList(node: object): node is List {
  if (typeof node === "function") return false;
  return Array.isArray(node) || ArrayBuffer.isView(node) || isA("Set", node);
}

function refill(list: List, values: readonly unknown[]): void {
  if (ArrayBuffer.isView(list)) return list.set(values as number[]);
  if (Array.isArray(list)) {
    list.length = values.length;
    return values.forEach((value, i) => list[i] = value);
  }
  list.clear();
  for (const value of values) list.add(value);
}

function sameItems(a: readonly unknown[], b: readonly unknown[]): boolean {
  if (a.length !== b.length) return false;
  for (let i = 0; i < a.length; i++) if (!Object.is(a[i], b[i])) return false;
  return true;
}

/** Whether `after` could be assigned to `before`. */
export function areInterchangeable(before: unknown, after: unknown): boolean {
  if (!isTensor(before) || !isTensor(after) || before.released || after.released) return false;
  return before.dtype === after.dtype && before.backend === after.backend && sameShape(before.shape, after.shape);
}

/** `after`, but where `guard` is false, with the values that `before` has in the same places. */
function guarded(guard: Tensor, before: unknown, after: unknown): unknown {
  return rebuild(after, (leaf, path) => {
    const old = path.reduce((part, key) => isNode(part) ? childOf(part, key) : undefined, before);
    if (old === leaf || !areInterchangeable(old, leaf) || (leaf as Tensor).backend !== guard.backend) return leaf;
    const chosen = elementwise("where", [guard, leaf as Tensor, old as Tensor]);
    chosen.abandon();
    return chosen;
  }, (node) => typeof node === "function");
}

export interface Write {
  readonly key: Key;
  readonly before: unknown;
  readonly after: unknown;
  readonly isNew: boolean;
}

export class Snapshot implements Undo {
  /** None for a list, whose values are in order. */
  readonly keys: readonly Key[] | undefined;
  readonly values: readonly unknown[];
  readonly #roles: Roles | undefined;

  /** `subject` is a node, a Set or a typed array. */
  constructor(readonly subject: object) {
    const keys = this.keys = isList(subject) ? undefined : keysOf(subject);
    this.values = keys
      ? keys.map((key) => childOf(subject, key))
      : Array.isArray(subject)
      ? subject.slice()
      : [...subject as List];
    this.#roles = rolesOf(subject);
  }

  /** Whether the subject is no longer as it was. */
  get isStale(): boolean {
    const { subject, keys, values } = this;
    if (!keys) return !sameItems(values, Array.isArray(subject) ? subject : Array.from(subject as List));
    if (!sameItems(keys, keysOf(subject))) return true;
    for (let i = 0; i < keys.length; i++) if (!Object.is(values[i], childOf(subject, keys[i]))) return true;
    return false;
  }

  /** The fields that have been written since, each with what it had before. */
  writes(): Write[] {
    const { subject } = this;
    if (!isNode(subject)) return [];
    const earlier = new Map(this.values.map((value, i) => [this.keys ? this.keys[i] : i, value]));
    return keysOf(subject)
      .filter((key) => !this.#isComputed(key))
      .map((key) => ({ key, before: earlier.get(key), after: childOf(subject, key), isNew: !earlier.has(key) }))
      .filter(({ before, after, isNew }) => isNew || !Object.is(before, after));
  }

  /** A getter may give something new each time, and that is no write. */
  #isComputed(key: Key): boolean {
    return !isA("Map", this.subject) && Object.getOwnPropertyDescriptor(this.subject, key as string)?.get !== undefined;
  }

  undo(): void {
    if (!this.isStale) return;
    const { subject, keys, values } = this;
    setRoles(subject, this.#roles);
    if (!keys) return refill(subject as List, values);
    // Keys are listed in the order that they were made, so all go from the first that is out of place.
    const present = keysOf(subject);
    const firstMoved = present.findIndex((key, i) => key !== keys[i]);
    if (firstMoved >= 0) present.slice(firstMoved).forEach((key) => deleteChild(subject, key));
    keys.forEach((key, i) => {
      const intact = hasChild(subject, key) && (this.#isComputed(key) || Object.is(childOf(subject, key), values[i]));
      if (!intact) setChild(subject, key, values[i]);
    });
  }

  undoUnless(guard: Tensor): (() => void) | undefined {
    if (!this.isStale) return undefined;
    const { subject } = this;
    for (const { key, before, after } of this.writes()) setChild(subject, key, guarded(guard, before, after));
    const written = new Snapshot(subject);
    const writes = this.keys ? this.writes() : [];
    return () => {
      if (!written.isStale) return this.undo();
      // Later steps have run meanwhile, and what they wrote stands.
      for (const { key, before, after } of writes) {
        if (Object.is(childOf(subject, key), after)) setChild(subject, key, before);
      }
    };
  }
}
