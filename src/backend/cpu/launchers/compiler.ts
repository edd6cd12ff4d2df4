// Decides which formulas get a WebAssembly module of their own. No result depends on that.
import type { Program } from "../../program.ts";
import { engine } from "../engine.ts";
import { placeModule } from "../modules.ts";
import type { Assembly } from "./assembler.ts";
import { emit, lengthOf } from "./emitter.ts";

/** Nanoseconds of interpreting that make a formula hot: a few times what compiling it takes. */
const HOT_COST = 2_000_000;
/** Fewer elements do not repay the call through JavaScript. */
export const MIN_SIZE = 256;
/** With fewer operations, there is little to keep in registers. With more, runtimes take long to optimise them. */
const MIN_LENGTH = 4;
const MAX_LENGTH = 600;
/** No thread ever unloads a module, so formulas after this many stay interpreted. */
export const MAX_MODULES = 128;

/** The address of each module, by its bytes: a formula that is traced anew for each call is compiled once. */
const modules = new Map<string, number>();

function compile(program: Program, assembly: Assembly): number {
  const { canCompile, kernelSet } = engine();
  const length = lengthOf(assembly);
  if (!canCompile || length < MIN_LENGTH || length > MAX_LENGTH) return 0;
  const binary = emit(program, assembly, kernelSet === "relaxed-simd");
  const key = binary.join();
  if (!modules.has(key) && modules.size < MAX_MODULES) modules.set(key, placeModule(binary));
  return modules.get(key) ?? 0;
}

/** The address of a module that runs `program` on `size` elements, or 0 to interpret it. */
export function compiledIfHot(program: Program, assembly: Assembly, size: number): number {
  if (size < MIN_SIZE) return 0;
  assembly.spent += size * assembly.cost;
  return assembly.spent < HOT_COST ? 0 : assembly.compiled ??= compile(program, assembly);
}
