// Across hosts, MPICH's launcher ends a job when a rank dies of a signal, but not when it exits, whatever its status.
// Deno exits without calling a listener after an uncaught error, or an await that nothing can settle. So the C library
// is asked to raise a signal on the way out, by which time the runtime has printed its error.
import { openLibrary } from "../host.ts";

/** Fatal by default, and unlike SIGTERM, not one that a training script listens for. */
const SIGALRM = 14;
const IGNORE = 1n;

/** Makes any exit a death by signal, until the result is called. `raise` is the address of that function in `libc`. */
export function raiseOnExit(libc: string, raise: bigint): () => void {
  const native = openLibrary(libc, {
    __cxa_atexit: ["i32", "u64", "u64", "u64"],
    __cxa_finalize: ["void", "u64"],
    signal: ["u64", "i32", "u64"],
  });
  if (!native || !raise) return () => {};
  // Any address that is no library's handle will do to tell this handler from the others.
  const owner = raise;
  native.__cxa_atexit(raise, BigInt(SIGALRM), owner);
  return () => {
    // The only way to remove a handler is to run it.
    const previous = native.signal(SIGALRM, IGNORE);
    native.__cxa_finalize(owner);
    native.signal(SIGALRM, previous);
  };
}
