// Measures Fluxion beside its peers, and prints the tables. README.md lists the arguments.
import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { cpus } from "node:os";
import process from "node:process";
import { drawChart } from "./reports/chart.ts";
import {
  type Figures,
  firstGap,
  type PartName,
  readFigures,
  type Recorded,
  saveFigures,
  tablesOf,
} from "./reports/figures.ts";
import type { Table } from "./reports/format.ts";
import { report, writePages } from "./reports/pages.ts";
import { PARTS } from "./reports/parts.ts";
import { installPeers } from "./timing/contenders.ts";
import { takeFindings } from "./timing/findings.ts";
import { ROUNDS } from "./timing/turns.ts";

type Plan = [part: PartName, workloads: string[]][];

const CHART = "docs/performance.svg";
const PART_NAMES = Object.keys(PARTS) as PartName[];
const WITH_TARGETS: PartName[] = ["language", "embeddings", "lora", "release"];

/** A name is a part, or else a workload, which goes to the first part that has it. */
function planFor(given: string[], { wholeParts }: { wholeParts: boolean }): Plan {
  const names = given.length === 0 ? PART_NAMES : given.flatMap((name) => name === "targets" ? WITH_TARGETS : name);
  const plan = new Map<PartName, string[]>();
  for (const name of new Set(names)) {
    const whole = PART_NAMES.find((part) => part === name);
    const part = whole ?? PART_NAMES.find((part) => !wholeParts && PARTS[part].workloads.includes(name));
    if (!part) {
      const workloads = wholeParts ? [] : PART_NAMES.flatMap((part) => PARTS[part].workloads);
      throw new Error(
        `bench: expected some of ${[...new Set(["targets", ...PART_NAMES, ...workloads])].join(", ")}; got ${name}`,
      );
    }
    plan.set(part, [...new Set([...plan.get(part) ?? [], ...whole ? PARTS[part].workloads : [name]])]);
  }
  return [...plan];
}

async function measure(part: PartName, workloads: string[]): Promise<Recorded> {
  const start = performance.now();
  const tables = await PARTS[part].measure(workloads);
  console.error(`Measured ${part} in ${Math.round((performance.now() - start) / 1000)} s`);
  const machine = `${cpus().length} cores of ${cpus()[0].model.trim()}`;
  return { machine, rounds: ROUNDS, peers: takeFindings(), tables };
}

function rewrite(): void {
  const { training, predictions, small } = tablesOf(readFigures());
  writePages();
  writeFileSync(CHART, drawChart([training, predictions, small] as Table[]));
  execFileSync(process.execPath, ["fmt", "--quiet", CHART]);
}

function record(part: PartName, recorded: Recorded): void {
  const gap = firstGap(recorded.tables);
  if (gap) throw new Error(`it is not recorded, as it has no figure for ${gap}`);
  saveFigures({ ...readFigures(), [part]: recorded });
  rewrite();
}

/** Each part is recorded as soon as it is measured, and one that fails does not stop the rest. */
async function run(plan: Plan, { records = false } = {}): Promise<void> {
  installPeers();
  const figures: Figures = {};
  for (const [part, workloads] of plan) {
    try {
      figures[part] = await measure(part, workloads);
      if (records) record(part, figures[part]);
    } catch (error) {
      console.error(`FAILED: ${part}: ${(error as Error).message}`);
      takeFindings();
      process.exitCode = 1;
    }
  }
  console.log(report(figures));
}

const [first, ...rest] = process.argv.slice(2);
if (first === "--pages" && rest.length === 0) rewrite();
else if (first === "--record") await run(planFor(rest, { wholeParts: true }), { records: true });
else if (first === "sweep") await run([["operations", rest]]);
else await run(planFor(process.argv.slice(2), { wholeParts: false }));
