/**
 * Calls the export `run` of the binary that `placeModule` has put at `code`, with the other arguments. Each thread
 * compiles it on first use, and gives it the same imports as this module, so the same memory.
 */
export declare function runModule(
  code: usize,
  kernel: i32,
  fields: usize,
  first: usize,
  end: usize,
  scratch: usize,
): void;
