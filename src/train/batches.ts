// Reading batches from a source, for as long as nobody aborts.
import { describe, fail } from "../errors.ts";

/** @internal */
export type Batches<Batch> = Iterable<Batch> | AsyncIterable<Batch>;

export function isIterable(data: unknown): data is Batches<unknown> {
  const source = Object(data);
  return typeof data !== "string" && (Symbol.iterator in source || Symbol.asyncIterator in source);
}

function isStream(data: object): data is ReadableStream {
  return "getReader" in data && typeof data.getReader === "function";
}

export function checkBatches(operation: string, data: unknown, passes: number): void {
  if (!isIterable(data)) {
    fail(operation, `expected batches to iterate over, such as a DataLoader or [[x, y]], got ${describe(data)}`);
  }
  if (passes > 1 && (("next" in data && typeof data.next === "function") || isStream(data))) {
    fail(
      operation,
      `an iterator or stream can be read only once, and ${passes} epochs need an array, a DataLoader or another iterable`,
    );
  }
}

export function checkSignal(operation: string, signal: AbortSignal | undefined): void {
  if (signal === undefined || signal === null || typeof signal.throwIfAborted === "function") return;
  fail(operation, `signal must be an AbortSignal, such as controller.signal, got ${describe(signal)}`);
}

/** `value`, but if that is a promise, one that an abort rejects at once. */
export function unlessAborted<T>(value: T | PromiseLike<T>, signal: AbortSignal | undefined): T | PromiseLike<T> {
  if (!signal || typeof (value as PromiseLike<T> | undefined)?.then !== "function") return value;
  return new Promise((resolve, reject) => {
    const abort = () => reject(signal.reason);
    if (signal.aborted) abort();
    signal.addEventListener("abort", abort);
    Promise.resolve(value).then(resolve, reject).finally(() => signal.removeEventListener("abort", abort));
  });
}

function iteratorOf<Batch>(data: Batches<Batch>): Iterator<Batch> | AsyncIterator<Batch> {
  if (!isStream(data)) return Symbol.asyncIterator in data ? data[Symbol.asyncIterator]() : data[Symbol.iterator]();
  // A stream's own iterator would not cancel it before the read in hand had ended.
  const reader = data.getReader();
  const letGo = () => {
    reader.releaseLock();
    return { done: true, value: undefined } as const;
  };
  return {
    next: () => reader.read().then((result) => result.done ? letGo() : result),
    return: () => reader.cancel().then(letGo, letGo),
  };
}

async function* abortable<Batch>(data: Batches<Batch>, signal: AbortSignal): AsyncGenerator<Batch> {
  const iterator = iteratorOf(data);
  let isOpen = true;
  try {
    while (true) {
      signal.throwIfAborted();
      const { done, value } = await unlessAborted(iterator.next(), signal);
      isOpen = !done;
      const batch = await unlessAborted(value, signal);
      signal.throwIfAborted();
      if (done) return;
      yield batch;
    }
  } finally {
    // A generator that is waiting closes only when its wait ends, which an abort does not stay for.
    if (isOpen) await unlessAborted(iterator.return?.(), signal);
  }
}

/** One pass over `data`. An abort ends it at once, even while the source has no batch ready, and closes the source. */
export function untilAborted<Batch>(data: Batches<Batch>, signal: AbortSignal | undefined): Batches<Batch> {
  return signal ? abortable(data, signal) : data;
}
