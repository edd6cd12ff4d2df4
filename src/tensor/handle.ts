// A tensor's hold on its memory, and the scopes that let go of it.
import type { Backend } from "../backend/contract.ts";
import type { DType } from "../backend/dtype.ts";
import type { View } from "../backend/view.ts";
import { context, enter } from "../context.ts";
import { checkFunction, describe, fail, InputError, refuseSecond, SEVERAL_TENSORS, showList } from "../errors.ts";
import { isA } from "../realms.ts";
import { markLeaf } from "../tree/node.ts";
import { ACTUAL } from "../tree/redirect.ts";
import { forEachReachable } from "../tree/walk.ts";
import { type Contents, contentsOf, ownerOf } from "./contents.ts";
import { Arithmetic } from "./elementwise/arithmetic.ts";
import type { Variable } from "./tape.ts";
import type { Tensor } from "./tensor.ts";

/**
 * Who releases a tensor: the scope it was made in, whoever made it, or nobody but the garbage collector.
 * "returned" marks a scope's result while that scope closes, and "kept" is "collected" at the user's word.
 */
export type Lifetime = "scoped" | "returned" | "manual" | "collected" | "kept" | "released";

let made = 0;

/** How many tensors have been made. */
export function tensorCount(): number {
  return made;
}

/** Calls `fn` on real values, even while only shapes are wanted. */
export function withValues<T>(fn: () => T): T {
  return enter({ ...context, shapesOnly: undefined }, fn);
}

/** The part of a tensor that says what it holds, and for how long. */
export abstract class Handle extends Arithmetic<Tensor> {
  #view: View;
  #lifetime: Lifetime;
  #variable: Variable | null = null;
  readonly #serial = made++;
  /** The handle whose values and variable this one gives. */
  #actual: Handle = this;
  /** Its one visible field, so that deep equality compares values. @internal */
  readonly contents: Contents = contentsOf(this);

  /** Use `tensor()` to make one. @internal */
  constructor(view: View, manual = false) {
    super();
    if (!view?.storage) fail("new Tensor", "make a tensor with tensor(values), zeros(shape) and the like");
    this.#view = view;
    view.storage.owners++;
    this.#lifetime = manual ? "manual" : context.scope ? "scoped" : "collected";
    if (this.#lifetime === "scoped") context.scope!.push(this);
    else if (!manual) view.storage.abandon();
  }

  /** A proxy has none of the private fields of the handle behind it. */
  static #behind(handle: Handle): Handle {
    return #view in handle ? handle : ownerOf((handle as Handle).contents);
  }

  /** The length of each axis; `[]` for a scalar. */
  get shape(): readonly number[] {
    return this[ACTUAL].#view.shape.slice();
  }

  /** The type of the elements. */
  get dtype(): DType {
    return this[ACTUAL].#view.storage.dtype;
  }

  /** The number of elements. */
  get size(): number {
    return this[ACTUAL].#view.size;
  }

  /** The number of axes. */
  get rank(): number {
    return this[ACTUAL].#view.shape.length;
  }

  /** Tells frameworks such as Vue that this is no plain object to look inside. */
  get [Symbol.toStringTag](): string {
    return "Tensor";
  }

  /** Frees the memory now. `using t = …` calls this at the end of the block. */
  [Symbol.dispose](): void {
    this.release();
  }

  /** @internal */
  get [ACTUAL](): Handle {
    return #actual in this ? this.#actual : ownerOf((this as Handle).contents).#actual;
  }

  /** @internal */
  set [ACTUAL](handle: Handle) {
    Handle.#behind(this).#actual = handle;
  }

  /** Its place in a computation that is being differentiated. @internal */
  get variable(): Variable | null {
    return this[ACTUAL].#variable;
  }

  /** @internal */
  set variable(variable: Variable | null) {
    this[ACTUAL].#variable = variable;
  }

  /** @internal */
  get view(): View {
    const actual = this[ACTUAL];
    if (actual.#lifetime === "released") refuseReleased(actual);
    context.recording?.noteTensor(actual);
    return actual.#view;
  }

  /** @internal */
  get backend(): Backend {
    return context.shapesOnly ?? this[ACTUAL].#view.storage.backend;
  }

  /** @internal */
  get released(): boolean {
    return this[ACTUAL].#lifetime === "released";
  }

  /** How many tensors were made before it. @internal */
  get serial(): number {
    return this[ACTUAL].#serial;
  }

  /** Whether it was passed to `keep`. @internal */
  get kept(): boolean {
    return Handle.#behind(this).#lifetime === "kept";
  }

  /** Whether it stands for itself, and a scope will release it. @internal */
  get scoped(): boolean {
    return this.#lifetime === "scoped" && this.#actual === this;
  }

  /** Swaps all that the two hold. Even a released tensor can so be brought back for a while. @internal */
  exchange(other: Handle): void {
    [this.#view, other.#view] = [other.#view, this.#view];
    [this.#variable, other.#variable] = [other.#variable, this.#variable];
    [this.#lifetime, other.#lifetime] = [other.#lifetime, this.#lifetime];
  }

  /** Makes this very tensor stand for other values. @internal */
  rebind(view: View): void {
    const { storage } = this.view;
    if (context.shapesOnly && storage.backend !== context.shapesOnly) return;
    const actual = this[ACTUAL];
    view.storage.owners++;
    actual.#view = view;
    if (--storage.owners === 0) storage.free();
    if (actual.#lifetime === "collected" || actual.#lifetime === "kept") view.storage.abandon();
  }

  /** @internal */
  release(): void {
    const own = Handle.#behind(this);
    if (own.#lifetime === "released") return;
    own.#lifetime = "released";
    own.#variable = null;
    const { storage } = own.#view;
    if (--storage.owners === 0) storage.free();
  }

  /** Leaves this to the garbage collector. @internal */
  abandon(lifetime: "collected" | "kept" = "collected"): void {
    const actual = this[ACTUAL];
    actual.view.storage.abandon();
    if (actual.#lifetime !== "kept") actual.#lifetime = lifetime;
  }

  static #spare(found: Handle, returned: Handle[]): void {
    const t = Handle.#behind(found);
    if (t.#lifetime !== "scoped") return;
    t.#lifetime = "returned";
    returned.push(t);
  }

  /** Releases the `tensors` of a scope that has ended. Those in `result` pass to the scope outside. @internal */
  static closeScope(tensors: readonly Handle[], result: unknown): void {
    // An async function has not finished with its tensors, and cannot be followed past its first await.
    if (isA("Promise", result)) return tensors.forEach((t) => t.released || t.abandon());
    const returned: Handle[] = [];
    // Most results are a tensor or a list of them, which need no walk.
    for (const part of Array.isArray(result) && result.every(isTensorOrNothing) ? result : [result]) {
      if (part instanceof Handle) Handle.#spare(part, returned);
      else if (part) forEachTensor(part, (t) => Handle.#spare(t, returned));
    }
    const outer = context.scope;
    for (const t of tensors) {
      if (t.#lifetime === "scoped") t.release();
      else if (t.#lifetime === "returned") outer?.push(t);
    }
    for (const t of returned) {
      if (outer) t.#lifetime = "scoped";
      else t.abandon();
    }
  }
}

const isTensorOrNothing = (x: unknown) => !x || x instanceof Handle;

function refuseReleased({ dtype, shape }: Handle): never {
  throw new InputError(
    `This ${dtype} ${
      showList(shape)
    } tensor was released, by dispose or at the end of the scope, gradient, recompute ` +
      "or layer call that made it. To use it afterwards, return it from that call or pass it to keep().",
  );
}

markLeaf(Handle);

export function isTensor(value: unknown): value is Tensor {
  return value instanceof Handle;
}

export function checkTensor(operation: string, value: unknown, wanted = "a tensor"): Tensor {
  if (isTensor(value)) return value;
  const listed = Array.isArray(value) || ArrayBuffer.isView(value);
  const advice = Array.isArray(value) && value.some(isTensor) ? SEVERAL_TENSORS : listed ? "; wrap it in tensor()" : "";
  return fail(operation, `expected ${wanted}, got ${describe(value)}${advice}`);
}

/** Visits every tensor that `root` keeps alive. */
export function forEachTensor(root: unknown, visit: (t: Tensor) => void): void {
  forEachReachable(root, (value) => isTensor(value) && (visit(value), true));
}

/**
 * Calls `fn` and releases every tensor made inside it, when it returns or throws. What it returns survives, at
 * any depth, and so does whatever was passed to `keep`. An async `fn` releases nothing: its tensors live as long
 * as they are reachable.
 *
 * ```ts
 * const x = randn([100, 100]);
 * const total = scope(() => x.matmul(x).tanh().sum()); // the two middle values are freed
 * ```
 */
export function scope<T>(fn: () => T): T {
  checkFunction("scope", "its argument", fn);
  const tensors: Handle[] = [];
  let result: T | undefined;
  try {
    return result = enter({ ...context, scope: tensors }, fn);
  } finally {
    if (tensors.length > 0) Handle.closeScope(tensors, result);
  }
}

/** Lets a tensor, or every tensor in a tree, outlive all the scopes that are open. Returns its argument. */
export function keep<T>(tree: T): T {
  refuseSecond("keep", arguments, "several go in one array");
  forEachTensor(tree, (t) => t.abandon("kept"));
  return tree;
}

/** Frees a tensor, or every tensor in a tree, now. This is never required, and twice does no harm. */
export function dispose(tree: unknown): void {
  refuseSecond("dispose", arguments, "several go in one array");
  forEachTensor(tree, (t) => t.release());
}
