// Cuts a product so that it has enough workgroups to fill a device, no long loop, and no long dispatch.
import { GROUP_SIZE } from "../dispatcher.ts";
import { MAX_WORK } from "../queue.ts";

/** As in product_tiled.wgsl. */
const TILE = 64;
const TILE_DEPTH = 16;
/** With a side shorter than this, most of a tile would be idle. */
const MIN_TILED_SIDE = 12;
/** The invocations that share one result of a thin product, where they can read side by side along the depth. */
const LANES = 32;

/** The workgroups that keep a large device busy, and those that are worth having even at the price of shallow parts. */
const AMPLE_GROUPS = 256;
const ENOUGH_GROUPS = 64;
/** With fewer multiply-adds and no more steps in depth, a dispatch to add up parts costs more than they save. */
const MIN_SPLIT_WORK = 5e6;
const MAX_UNSPLIT_STEPS = 256;
/** The most steps in depth that one invocation takes. */
const MAX_STEPS = 2048;

export interface Sizes {
  readonly batches: number;
  readonly m: number;
  readonly n: number;
  readonly k: number;
}

export interface Plan {
  readonly tiled: boolean;
  readonly lanes: number;
  /** The depth is cut into parts, which run side by side and are then added up. */
  readonly parts: number;
  readonly partDepth: number;
  /** A part is taken this much at a time, each round adding to the one before. */
  readonly roundDepth: number;
  /** The workgroups of a round, and of one dispatch. */
  readonly groups: number;
  readonly groupsAtOnce: number;
}

/** `depthIsContiguous` says whether the larger operand is stored along the depth. */
export function planProduct({ batches, m, n, k }: Sizes, depthIsContiguous: boolean): Plan {
  const tiled = Math.min(m, n) >= MIN_TILED_SIDE;
  const lanes = !tiled && depthIsContiguous && k >= LANES ? LANES : 1;
  const results = batches * m * n;
  const resultsInGroup = tiled ? TILE * TILE : GROUP_SIZE / lanes;
  const groupsInPart = tiled
    ? batches * Math.ceil(m / TILE) * Math.ceil(n / TILE)
    : Math.ceil(results / resultsInGroup);

  const grain = TILE_DEPTH * lanes;
  const ample = Math.min(Math.ceil(AMPLE_GROUPS / groupsInPart), Math.floor(k / (4 * grain)));
  const enough = Math.min(Math.ceil(ENOUGH_GROUPS / groupsInPart), Math.ceil(k / grain));
  const isWorthSplitting = results * k >= MIN_SPLIT_WORK || k > MAX_UNSPLIT_STEPS * lanes;
  const wanted = isWorthSplitting ? Math.max(ample, enough) : 1;
  const partDepth = wanted > 1 ? Math.max(1, Math.floor(k / wanted / grain)) * grain : k;
  const parts = Math.ceil(k / partDepth);

  const roundDepth = Math.min(partDepth, MAX_STEPS * lanes);
  const groups = parts * groupsInPart;
  const dispatches = Math.ceil(groups * resultsInGroup * roundDepth / MAX_WORK);
  return { tiled, lanes, parts, partDepth, roundDepth, groups, groupsAtOnce: Math.ceil(groups / dispatches) };
}
