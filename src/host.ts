// The way to Node's modules, native libraries and the process. Nothing is imported, so the rest loads anywhere.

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
  write(buffer: Uint8Array, offset?: number, length?: number, position?: number): Promise<{ bytesWritten: number }>;
  truncate(length: number): Promise<void>;
  chmod(mode: number): Promise<void>;
  sync(): Promise<void>;
  close(): Promise<void>;
}

/** An "address" is a pointer held in a number. A "string" is a result only. */
export type NativeType = "void" | "i32" | "i64" | "u64" | "f32" | "f64" | "buffer" | "address" | "string";
type NativeFunction = (...args: unknown[]) => number | bigint;
type OpenLibrary = (file: string, symbols: object) => { symbols: Record<string, NativeFunction> };

export interface BuiltinModules {
  "node:fs/promises": {
    open(path: string | URL, flags: string, mode?: number): Promise<FileHandle>;
    lstat(path: string): Promise<{ mode: number; isDirectory(): boolean; isSymbolicLink(): boolean }>;
    mkdir(path: string, options: { recursive: true }): Promise<unknown>;
    readlink(path: string): Promise<string>;
    realpath(path: string): Promise<string>;
    rename(from: string, to: string): Promise<void>;
    rm(path: string, options: { recursive: true; force: true }): Promise<void>;
    stat(path: string): Promise<{ size: number; isDirectory(): boolean }>;
    symlink(target: string, path: string): Promise<void>;
    unlink(path: string): Promise<void>;
  };
  "node:crypto": { createHash(algorithm: string): { update(bytes: Uint8Array): unknown; digest(as: "hex"): string } };
  "node:url": { pathToFileURL(path: string): URL; fileURLToPath(url: string): string };
  "node:path": { dirname(path: string): string; isAbsolute(path: string): boolean };
  "bun:ffi": { dlopen: OpenLibrary; ptr(view: ArrayBufferView): number };
  "node:os": { availableParallelism(): number };
  "node:worker_threads": { Worker: new (source: string, options: { eval: true; workerData: unknown }) => NodeWorker };
}

interface Process {
  getBuiltinModule?(name: string): unknown;
  on(event: "exit", listener: (code: number) => void): void;
  listeners(event: "exit"): ((code: number) => void)[];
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

interface DenoFfi {
  dlopen: OpenLibrary;
  UnsafePointer: { of(view: ArrayBufferView): unknown; value(pointer: unknown): bigint };
  UnsafePointerView: { getCString(pointer: unknown): string };
}

const denoFfi = () => (globalThis as { Deno?: unknown }).Deno as DenoFfi | undefined;

export function hasFfi(): boolean {
  return Boolean(denoFfi() ?? builtinModule("bun:ffi"));
}

/** Each function as its result and then its parameters. */
export type Signatures<Name extends string = string> = Record<Name, readonly NativeType[]>;

/** What this runtime's `dlopen` takes for those. */
export function declarationsOf(signatures: Signatures): object {
  const names: Partial<Record<NativeType, string>> = denoFfi()
    ? { address: "usize", string: "pointer" }
    : { buffer: "ptr", address: "ptr", string: "cstring" };
  return Object.fromEntries(
    Object.entries(signatures).map(([name, types]) => {
      const [result, ...parameters] = types.map((type) => names[type] ?? type);
      return [name, denoFfi() ? { result, parameters } : { returns: result, args: parameters }];
    }),
  );
}

/** A native library's functions. If it will not load, or lacks one of them, the loader's reason. */
export function loadLibrary<Name extends string>(
  file: string,
  signatures: Signatures<Name>,
): Record<Name, NativeFunction> | string {
  const open = denoFfi()?.dlopen ?? builtinModule("bun:ffi")?.dlopen;
  if (!open) throw new Error("Native libraries such as MPI can be used only from Deno and Bun");
  try {
    return open(file, declarationsOf(signatures)).symbols;
  } catch (error) {
    // A refused permission already says which flag grants it.
    if ((error as Error).name === "NotCapable") throw error;
    return (error as Error).message.trim();
  }
}

/** As `loadLibrary`, but undefined if that fails. */
export function openLibrary<Name extends string>(
  file: string,
  signatures: Signatures<Name>,
): Record<Name, NativeFunction> | undefined {
  const library = loadLibrary(file, signatures);
  return typeof library === "string" ? undefined : library;
}

/** Where native code sees the start of `view`. */
export function nativeAddressOf(view: ArrayBufferView): number {
  const pointers = denoFfi()?.UnsafePointer;
  return pointers ? Number(pointers.value(pointers.of(view))) : builtinModule("bun:ffi")!.ptr(view);
}

/** The text behind a "string" result. */
export function nativeText(result: unknown): string {
  return denoFfi()?.UnsafePointerView.getCString(result) ?? String(result);
}

/** Calls `listener` with the status as the process exits. Deno calls nothing after an uncaught error. */
export function onExit(listener: (status: number) => void): void {
  const process = hostProcess()!;
  process.on("exit", listener);
  // Deno.exit passes by the listeners of `process`.
  const { Deno } = globalThis as { Deno?: { exitCode: number } };
  if (Deno) globalThis.addEventListener("unload", () => listener(Deno.exitCode));
}

/** For a `listener` of `onExit` that will not return: those that came after it have their turn now. */
export function runLaterExitListeners(listener: (status: number) => void, status: number): void {
  const listeners = hostProcess()!.listeners("exit");
  for (const later of listeners.slice(listeners.indexOf(listener) + 1)) later(status);
}

/** Makes the process end with a failing status, even if the error is caught. */
export function markFailed(): void {
  hostProcess()!.exitCode = 1;
}

/** Blocks the whole thread. */
export function sleep(milliseconds: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);
}
