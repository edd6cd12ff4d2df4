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
  write(buffer: Uint8Array): Promise<{ bytesWritten: number }>;
  chmod(mode: number): Promise<void>;
  sync(): Promise<void>;
  close(): Promise<void>;
}

export type NativeType = "i32" | "i64" | "u64" | "buffer";
type NativeFunction = (...args: unknown[]) => number | bigint;
type OpenLibrary = (file: string, symbols: object) => { symbols: Record<string, NativeFunction> };

export interface BuiltinModules {
  "node:fs/promises": {
    open(path: string | URL, flags: string, mode?: number): Promise<FileHandle>;
    lstat(path: string): Promise<{ mode: number; isDirectory(): boolean; isSymbolicLink(): boolean }>;
    readlink(path: string): Promise<string>;
    rename(from: string, to: string): Promise<void>;
    unlink(path: string): Promise<void>;
  };
  "node:url": { pathToFileURL(path: string): URL; fileURLToPath(url: string): string };
  "node:path": { dirname(path: string): string; isAbsolute(path: string): boolean };
  "bun:ffi": { dlopen: OpenLibrary };
  "node:os": { availableParallelism(): number };
  "node:worker_threads": { Worker: new (source: string, options: { eval: true; workerData: unknown }) => NodeWorker };
}

interface Process {
  getBuiltinModule?(name: string): unknown;
  on(event: "exit", listener: (code: number) => void): void;
  exitCode?: number;
  platform?: string;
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
  const { setImmediate } = globalThis as { setImmediate?: (callback: () => void) => unknown };
  if (setImmediate) return new Promise((resolve) => setImmediate(() => resolve()));
  if (typeof MessageChannel === "undefined") return new Promise((resolve) => setTimeout(resolve));
  // A page's timers wait 4 ms, and in a hidden tab a second or more. Its messages do not.
  const { port1, port2 } = new MessageChannel();
  return new Promise<void>((resolve) => {
    port1.onmessage = () => resolve();
    port2.postMessage(null);
  }).finally(() => port1.close());
}

/** Such as "linux", "darwin" or "win32". Undefined in a browser. */
export function platform(): string | undefined {
  return hostProcess()?.platform;
}

/** Undefined if it is not set, or if reading it would ask the user for permission. */
export function environmentVariable(name: string): string | undefined {
  const { Deno } = globalThis as { Deno?: { permissions: { querySync(query: object): { state: string } } } };
  if (Deno && Deno.permissions.querySync({ name: "env", variable: name }).state !== "granted") return undefined;
  return hostProcess()?.env?.[name];
}

/** A native library's functions, each declared as its result and then its parameters. Undefined if it will not load. */
export function openLibrary<Name extends string>(
  file: string,
  signatures: Record<Name, readonly NativeType[]>,
): Record<Name, NativeFunction> | undefined {
  const { Deno } = globalThis as { Deno?: { dlopen: unknown } };
  const open = Deno ? Deno.dlopen as OpenLibrary : builtinModule("bun:ffi")?.dlopen;
  if (!open) throw new Error("Native libraries such as MPI can be used only from Deno and Bun");
  const declared = Object.entries<readonly NativeType[]>(signatures).map(([name, [result, ...parameters]]) => [
    name,
    Deno
      ? { result, parameters }
      : { returns: result, args: parameters.map((type) => type === "buffer" ? "ptr" : type) },
  ]);
  try {
    return open(file, Object.fromEntries(declared)).symbols;
  } catch (error) {
    // A refused permission already says which flag grants it.
    if ((error as Error).name === "NotCapable") throw error;
    return undefined;
  }
}

export function onCleanExit(listener: () => void): void {
  hostProcess()?.on("exit", (code) => code || listener());
}

/** Makes the process end with a failing status, even if the error is caught. */
export function markFailed(): void {
  hostProcess()!.exitCode = 1;
}

/** Blocks the whole thread. */
export function sleep(milliseconds: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);
}
