// What `deepStrictEqual`, `toEqual` and their like see of a tensor. They compare own fields and skip private ones, and
// an own getter is slow to define, so the one field is a proxy that reads the values when it is asked.
import type { DType, TypedArray } from "../backend/dtype.ts";
import type { Handle } from "./handle.ts";
import type { Tensor } from "./tensor.ts";

/** @internal */
export interface Contents {
  readonly dtype: DType;
  readonly shape: readonly number[];
  readonly values: TypedArray;
}

const FIELDS: readonly PropertyKey[] = ["dtype", "shape", "values"];
const OWNER = Symbol("owner");

function fieldOf(x: Tensor, key: PropertyKey): unknown {
  if (key === "values") return x.data();
  if (key === "dtype") return x.dtype;
  // A shape may be an array of another realm.
  if (key === "shape") return [...x.shape];
  return key === OWNER ? x : Reflect.get(Object.prototype, key);
}

const READER: ProxyHandler<Tensor> = {
  get: fieldOf,
  has: (_, key) => FIELDS.includes(key),
  ownKeys: () => FIELDS as string[],
  getOwnPropertyDescriptor: (x, key) =>
    FIELDS.includes(key) ? { get: () => fieldOf(x, key), enumerable: true, configurable: true } : undefined,
  getPrototypeOf: () => Object.prototype,
};

export function contentsOf(x: Handle): Contents {
  return new Proxy(x as Tensor, READER) as unknown as Contents;
}

export function ownerOf(contents: Contents): Handle {
  return Reflect.get(contents, OWNER);
}
