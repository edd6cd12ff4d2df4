// Features must work together. This writes programs from three tables, and checks each against finite differences.
//
// A program is named "block | wrappers, innermost first | way". PROGRAM="Dropout | recompute | jvp" runs those whose names
// contain that text, and shows their errors' stacks. A whole name may have any wrappers, such as "copy > recompute",
// and runs on both devices.
import assert from "node:assert/strict";
import process from "node:process";
import { test } from "node:test";
import { rand, Rng } from "../mod.ts";
import { faultOf } from "./support/combinations.ts";
import { device, testOnGpu } from "./support/gpu.ts";
import { thoroughly } from "./support/processes.ts";
import { sampleOf } from "./support/sweeps.ts";
import { blocks } from "./tables/combinations/blocks.ts";
import { refused } from "./tables/combinations/refused.ts";
import { ways } from "./tables/combinations/ways.ts";
import { wrappers } from "./tables/combinations/wrappers.ts";

const CHOSEN = process.env.PROGRAM ?? "";
/** How many programs are drawn for each block. */
const NESTINGS = 16;
const ON_GPU = 4;

const nameOf = ({ block, wrappers, way }) => `${block} | ${wrappers.join(" > ")} | ${way}`;

function triples(block) {
  return Object.keys(wrappers).flatMap((name) => Object.keys(ways).map((way) => ({ block, wrappers: [name], way })));
}

/** Programs with one of these `depths` of wrappers. They follow from the block's name, not from its place. */
function drawn(block, count, depths) {
  const rng = new Rng([...block].reduce((hash, letter) => (hash * 31 + letter.charCodeAt(0)) % 2 ** 31, count));
  const pick = (list) => list[Math.floor(rand([], { rng }).item() * list.length)];
  return Array.from({ length: count }, () => ({
    block,
    wrappers: Array.from({ length: pick(depths) }, () => pick(Object.keys(wrappers))),
    way: pick(Object.keys(ways)),
  }));
}

/** Those that PROGRAM chooses. A whole name is written afresh, if its block is among the `candidates`. */
function chosenFrom(programs, candidates) {
  const [block, nesting, way] = CHOSEN.split(" | ");
  if (way in ways && candidates.includes(block)) return [{ block, wrappers: nesting.split(" > "), way }];
  return programs.filter((program) => nameOf(program).includes(CHOSEN));
}

/** The rows of `refused` that allow this error. The runtime's own errors are never refusals. */
function refusalsOf(error, { block, wrappers, way, device }) {
  const features = [...wrappers, way, device ? "GPU" : "CPU"];
  return refused.filter((row) =>
    row.block === block && features.some((feature) => row.meets.test(feature)) &&
    ["Error", "InputError"].includes(error.name) && row.names.every((name) => name.test(error.message))
  );
}

/** Runs them all, and fails with a line for each that is wrong, and for each of `expected` that refused none. */
async function check(programs, device, expected) {
  const faults = [];
  const unused = new Set(CHOSEN ? [] : expected);
  for (const program of programs) {
    const fault = await faultOf({ ...program, device }).catch((error) => {
      const rows = refusalsOf(error, { ...program, device });
      for (const row of rows) unused.delete(row);
      return rows.length === 0 && (CHOSEN ? error.stack : `${error.name}: ${error.message.slice(0, 200)}`);
    });
    if (fault) faults.push(`${nameOf(program)}: ${fault}`);
  }
  const stale = [...unused].map((row) => `nothing that meets ${row.meets} is refused with ${row.names.join(" and ")}`);
  const lines = [`${faults.length} of ${programs.length} programs are wrong`, ...faults, ...stale];
  assert.ok(lines.length === 1, lines.join("\n"));
}

const everyBlock = Object.keys(blocks);

for (const block of everyBlock) {
  const rows = refused.filter((row) => row.block === block && !row.meets.test("GPU"));
  const programs = chosenFrom([...triples(block), ...drawn(block, NESTINGS, [2, 3])], [block]);
  const sample = CHOSEN ? programs : sampleOf(programs, 0.2);
  // A sample may miss the programs that a row refuses.
  const expected = sample.length === programs.length ? rows : [];
  if (sample.length > 0) test(`${block} meets every wrapper and way`, () => check(sample, undefined, expected));
}

// Compiling shaders takes most of the time, so the usual sample is small.
const few = chosenFrom(
  everyBlock.filter((_, i) => i % 3 === 0).flatMap((block) => drawn(block, 1, [1, 2])),
  everyBlock,
);
const many = CHOSEN ? [] : everyBlock.flatMap((block) => drawn(block, ON_GPU, [1, 2]));
if (few.length > 0) testOnGpu("a few programs", () => check(few, device, []));
if (many.length > 0) thoroughly(testOnGpu)("programs of every block", () => check(many, device, []));
