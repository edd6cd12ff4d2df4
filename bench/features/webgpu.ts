// Fluxion beside the WebGPU backends of its peers, on one adapter in Chromium.
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import process from "node:process";
import { runInChromium } from "../../tools/browser.ts";
import { installPeers, PEERS } from "../timing/contenders.ts";

installPeers();
execFileSync(process.execPath, ["task", "bundle"], { stdio: "ignore" });
const script = execFileSync(
  process.execPath,
  ["run", "--allow-all", "tools/page_script.ts", `${PEERS}/webgpu_page.ts`],
  { encoding: "utf8", maxBuffer: 1 << 28 },
);
const files = { "main.js": script, "fluxion.js": readFileSync("dist/fluxion.js", "utf8") };
const { adapter, software, times } = await runInChromium(files, { seconds: 900 }) as {
  adapter: string;
  software: boolean;
  times: Record<string, Record<string, number>>;
};

console.log(
  `Milliseconds on ${adapter}, which is ${
    software ? "software, not a real GPU" : "hardware"
  }; in brackets, as a multiple of Fluxion's`,
);
for (const [name, row] of Object.entries(times)) {
  console.log(
    `${name}: ${
      Object.entries(row).map(([contender, ms]) => `${contender} ${ms.toFixed(0)} (${(ms / row.Fluxion).toFixed(2)})`)
        .join(", ")
    }`,
  );
}
