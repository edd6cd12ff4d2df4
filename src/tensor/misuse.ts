// What a tensor says when it is used as if it were PyTorch's or NumPy's. Plain JavaScript has no types to stop that.
import { fail, refuseExtra, showList } from "../errors.ts";

type Method = (this: unknown, ...args: unknown[]) => unknown;

/** Methods that take any number of arguments, or to which the runtime passes its own. */
const UNCOUNTED = ["constructor", "slice", "toJSON", "toString", "apply", "alias"];
/** Methods that take one list, where PyTorch's take its entries. */
const LISTING = ["reshape", "broadcastTo", "transpose", "squeeze", "flip"];

function adviceFor(name: string, args: readonly unknown[]): string | undefined {
  if (name === "round") return "for two decimals, write mul(100).round().div(100)";
  if (name === "add" || name === "sub") return `chain the calls, and to scale, write ${name}(y.mul(alpha))`;
  if (!args.every((arg) => typeof arg === "number")) return undefined;
  if (name === "transpose" && args.length === 2) return `to exchange two axes, write swapAxes(${args.join(", ")})`;
  return LISTING.includes(name) ? `write ${name}(${showList(args)})` : undefined;
}

function counted(name: string, method: Method): Method {
  const { length } = method;
  // `arguments` is passed on without making an array, which a rest parameter would.
  function call(this: unknown): unknown {
    if (arguments.length <= length) return Reflect.apply(method, this, arguments);
    const args = Array.from(arguments);
    refuseExtra(name, args, length, adviceFor(name, args));
    return method.apply(this, args.slice(0, length));
  }
  return Object.defineProperties(call, { name: { value: name }, length: { value: length } });
}

/**
 * Makes the methods of `prototype` refuse more arguments than their `length`. That leaves out a parameter with a
 * default, so they declare theirs as optional instead.
 */
export function countArguments(prototype: object): void {
  for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(prototype))) {
    if (typeof value === "function" && !UNCOUNTED.includes(name)) Reflect.set(prototype, name, counted(name, value));
  }
}

/** Methods that tensors have elsewhere, and what serves here. */
const EQUIVALENTS: Readonly<Record<string, string>> = {
  "backward requires_grad_": "gradient(loss, model), which returns the gradients",
  "permute": "x.transpose(order)",
  "t": "x.T",
  "expand expand_as": "x.broadcastTo(shape)",
  "flatten": "flatten(x), which keeps the batch axis, or x.reshape([-1])",
  "chunk": "x.split(count, axis)",
  "unbind": "unstack(x, axis)",
  "narrow select": "x.slice(…)",
  "gather": "x.takeAlong(indices, axis)",
  "index_select": "x.take(indices, axis)",
  "masked_fill masked_fill_ where": "where(condition, a, b)",
  "mm bmm dot": "x.matmul(y)",
  "var": "x.variance()",
  "topk": "x.topK(k)",
  "clip": "x.clamp(low, high)",
  "relu sigmoid softmax": "the function of that name",
  "log_softmax": "logSoftmax(x)",
  "dim": "x.rank",
  "numel": "x.size",
  "tolist numpy": "x.toArray() or x.data()",
  "float double long int bool astype": "x.cast(dtype)",
  "to cuda cpu": "await gpu(x), await cpu(x) or x.cast(dtype)",
  "clone": "copy(x)",
  "contiguous": "x itself, as every operation takes any layout",
  "add_ sub_ mul_ div_ copy_ fill_ zero_": "x.assign(values)",
};

/** Gives `prototype` each of those methods, to throw the name of what to use in place of "is not a function". */
export function nameEquivalents(prototype: object): void {
  for (const [names, equivalent] of Object.entries(EQUIVALENTS)) {
    for (const name of names.split(" ")) {
      const value = () => fail(name, `a tensor has no such method; use ${equivalent}`);
      Object.defineProperty(prototype, name, { value, writable: true, configurable: true });
    }
  }
}
