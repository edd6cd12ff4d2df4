// What a tree is made of: arrays, plain objects, Maps, layers and instances of other classes.
import { describe, fail } from "../errors.ts";
import { builtInClassOf, isA, isPlainObject } from "../realms.ts";
import { rolesOf, setRoles } from "./roles.ts";

/**
 * One step of a path: an array index, a field name or a `Map` key.
 * @internal
 */
export type Key = unknown;

/** The keys that lead from the root of a tree to one of its parts, such as `["layers", 0, "weight"]`. */
export type KeyPath = readonly Key[];

/** A function with this method is a node; the method makes an empty one of the same class. */
export const BLANK: unique symbol = Symbol("blank");

const leafPrototypes = new WeakSet<object>();

/**
 * Makes every instance of `type`, and of its subclasses, a leaf: `fmap`, gradients, optimisers and device
 * moves pass it along whole and never look inside.
 */
export function markLeaf(type: abstract new (...args: never[]) => unknown): void {
  if (typeof type !== "function" || !type.prototype) fail("markLeaf", `expected a class, got ${describe(type)}`);
  leafPrototypes.add(type.prototype);
  answers = new WeakMap();
}

function isMarkedLeaf(value: object): boolean {
  for (let prototype = value; (prototype = Object.getPrototypeOf(prototype));) {
    if (leafPrototypes.has(prototype)) return true;
  }
  return false;
}

/** Every walk asks about every object, and the answer depends only on its class. */
let answers = new WeakMap<object, boolean>();

function judge(value: object): boolean {
  if (isMarkedLeaf(value)) return false;
  if (typeof value === "function") return BLANK in value;
  // Dates, typed arrays, promises and the like keep their contents where a copy of their fields would not.
  return Array.isArray(value) || isA("Map", value) || builtInClassOf(value) === "Object";
}

export function isNode(value: unknown): value is object {
  if ((typeof value !== "object" && typeof value !== "function") || value === null) return false;
  const prototype = Object.getPrototypeOf(value);
  if (prototype === Object.prototype || prototype === Array.prototype || prototype === null) return true;
  let answer = answers.get(prototype);
  if (answer === undefined) answers.set(prototype, answer = judge(value));
  return answer;
}

/** Layers are the commonest nodes, and the slowest to ask. */
function isMap(node: unknown): node is Map<unknown, unknown> {
  if (typeof node !== "object" || Array.isArray(node)) return false;
  return Object.getPrototypeOf(node) !== Object.prototype && isA("Map", node);
}

/** A node of no class of its own. */
export function isContainer(value: unknown): value is object {
  return Array.isArray(value) || isA("Map", value) || isPlainObject(value);
}

export function keysOf(node: object): Key[] {
  if (!Array.isArray(node)) return isMap(node) ? [...node.keys()] : Object.keys(node);
  const keys = [];
  for (let i = 0; i < node.length; i++) keys.push(i);
  return keys;
}

export function childOf(node: object, key: Key): unknown {
  return isMap(node) ? node.get(key) : (node as Record<string, unknown>)[key as string];
}

export function hasChild(node: object, key: Key): boolean {
  return isMap(node) ? node.has(key) : Object.prototype.propertyIsEnumerable.call(node, key as string);
}

export function setChild(node: object, key: Key, value: unknown): void {
  if (isMap(node)) node.set(key, value);
  // Plain assignment to these would set the prototype, or meet a function's read-only properties.
  else if (key === "__proto__" || (typeof node === "function" && (key === "name" || key === "length"))) {
    Object.defineProperty(node, key, { value, writable: true, enumerable: true, configurable: true });
  } else (node as Record<string, unknown>)[key as string] = value;
}

export function deleteChild(node: object, key: Key): void {
  if (isMap(node)) node.delete(key);
  else Reflect.deleteProperty(node, key as string);
}

function filled(blank: object, keys: readonly Key[], children: readonly unknown[]): object {
  for (let i = 0; i < keys.length; i++) setChild(blank, keys[i], children[i]);
  return blank;
}

function withRolesOf(node: object, copy: object): object {
  setRoles(copy, rolesOf(node));
  return copy;
}

/** Where a record notes the order that its keys were given in. It is a field so that it survives a spread. */
export const KEY_ORDER: unique symbol = Symbol("key order");

/** An array, `Map` or plain object with the keys of `node`. */
export function plainCopy(node: object, keys: readonly Key[], children: unknown[]): object {
  if (Array.isArray(node)) return withRolesOf(node, children);
  const blank = isMap(node) ? new Map() : KEY_ORDER in node ? { [KEY_ORDER]: node[KEY_ORDER] } : {};
  return withRolesOf(node, filled(blank, keys, children));
}

/** A node of the same class, made without calling its constructor. */
export function classCopy(node: object, keys: readonly Key[], children: unknown[]): object {
  if (Array.isArray(node) || isMap(node)) return plainCopy(node, keys, children);
  const blank = BLANK in node ? (node[BLANK] as () => object)() : Object.create(Object.getPrototypeOf(node));
  return withRolesOf(node, filled(blank, keys, children));
}

export function showPath(path: KeyPath): string {
  return path.length > 0 ? path.map(String).join(".") : "the root";
}
