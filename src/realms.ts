// Recognises JavaScript's own classes. Jest, iframes and node:vm each have their own, so `instanceof` would miss them.

interface BuiltIns {
  Map: Map<unknown, unknown>;
  Set: Set<unknown>;
  Promise: Promise<unknown>;
  ArrayBuffer: ArrayBuffer;
  Uint8Array: Uint8Array;
  Uint8ClampedArray: Uint8ClampedArray;
  Int32Array: Int32Array;
  Float32Array: Float32Array;
  Float64Array: Float64Array;
  URL: URL;
}

/** Whether `value` is an instance of the named class, from any realm. */
export function isA<Name extends keyof BuiltIns>(name: Name, value: unknown): value is BuiltIns[Name] {
  return (value as { [Symbol.toStringTag]?: string } | null | undefined)?.[Symbol.toStringTag] === name;
}

/** Such as "Date" or "Int16Array", and "Object" for an instance of an ordinary class. */
export function builtInClassOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice("[object ".length, -1);
}

/** Whether `value` is an object of no class. */
export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== "object" || value === null) return false;
  const prototype = Object.getPrototypeOf(value);
  if (prototype === Object.prototype || prototype === null) return true;
  return Object.getPrototypeOf(prototype) === null && prototype.constructor?.name === "Object";
}
