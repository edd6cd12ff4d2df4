// The one module that touches the runtime's own services. Nothing is imported, so the rest loads anywhere.

export interface NodeWorker {
  on(event: "error" | "message" | "exit", listener: (value: never) => void): void;
  postMessage(message: unknown): void;
  terminate(): unknown;
  ref(): void;
  unref(): void;
}

export interface FileHandle {
  stat(): Promise<{ size: number; isFile(): boolean; isDirectory(): boolean }>;
  read(buffer: Uint8Array, offset: number, length: number, position: number | null): Promise<{ bytesRead: number }>;
  close(): Promise<void>;
}

interface BuiltinModules {
  "node:fs/promises": { open(path: string | URL, flags: string): Promise<FileHandle> };
  "node:url": { pathToFileURL(path: string): URL };
  "node:os": { availableParallelism(): number };
  "node:worker_threads": { Worker: new (source: string, options: { eval: true; workerData: unknown }) => NodeWorker };
}

interface Process {
  getBuiltinModule?(name: string): unknown;
  env?: Record<string, string | undefined>;
  stderr?: { isTTY?: boolean; columns?: number; write(text: string): void };
}

function hostProcess(): Process | undefined {
  return (globalThis as { process?: Process }).process;
}

/** Undefined in a browser. */
export function builtinModule<Name extends keyof BuiltinModules>(name: Name): BuiltinModules[Name] | undefined {
  return hostProcess()?.getBuiltinModule?.(name) as BuiltinModules[Name] | undefined;
}

/** Standard error, if it is a terminal. */
export function terminal(): { columns?: number; write(text: string): void } | undefined {
  const stream = hostProcess()?.stderr;
  return stream?.isTTY ? stream : undefined;
}

/** Resolves once timers and I/O have had their turn. */
export function nextTurn(): Promise<void> {
  // A zero timeout waits at least a millisecond, so it is only the fallback.
  const { setImmediate = setTimeout } = globalThis as { setImmediate?: (callback: () => void) => unknown };
  return new Promise((resolve) => setImmediate(() => resolve()));
}

/** Undefined if it is not set, or if reading it would ask the user for permission. */
export function environmentVariable(name: string): string | undefined {
  const { Deno } = globalThis as { Deno?: { permissions: { querySync(query: object): { state: string } } } };
  if (Deno && Deno.permissions.querySync({ name: "env", variable: name }).state !== "granted") return undefined;
  return hostProcess()?.env?.[name];
}
