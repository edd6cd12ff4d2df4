// The examples that start from a published model each reach their result.
import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { cacheFolder } from "../../src/hub/settings.ts";
import { runInChromium } from "../../tools/browser.ts";
import { testPublished, testWithHub } from "../support/hub.ts";
import { bundle, commandFor, DENO, evaluate, inFolder, ROOT, run } from "../support/processes.ts";

const FORTUNES = "/usr/share/games/fortunes";
const MINILM = "sentence-transformers/all-MiniLM-L6-v2";
const NOTES = {
  "animals.txt": "Kittens <b>purr</b> when they are content.\n\nDogs bark at strangers.",
  "kitchen.md": "Knead the dough, and bake it for an hour.",
};

const example = (name, ...args) => run([...commandFor("deno", `examples/${name}.ts`, ["--allow-all"]), ...args]);

testWithHub("search finds a passage that shares no word with the query", () =>
  inFolder(NOTES, (folder) => {
    const output = example("search", folder, "feline pets", "making bread");
    assert.match(output, /feline pets\n {2}0\.\d\d {2}animals.txt: Kittens[^]*making bread\n {2}0\.\d\d {2}kitchen.md/);
  }));

testPublished(MINILM, "feature-extraction", {}, "searches in Chromium too, which has no file system", async () => {
  const cache = join(cacheFolder(), `models--${MINILM.replace("/", "--")}`);
  const snapshot = join(cache, "snapshots", readFileSync(join(cache, "refs/main"), "utf8"));
  const paths = readdirSync(snapshot, { recursive: true }).filter((path) => /\.(json|safetensors)$/.test(path));
  const shown = await runInChromium({
    ...Object.fromEntries(paths.map((path) => [`${MINILM}/resolve/main/${path}`, readFileSync(join(snapshot, path))])),
    "main.js": run([DENO, "run", "--allow-all", "tools/page_script.ts", "tests/pages/search.ts"]),
    "fluxion.js": bundle("fluxion.js"),
    "example.html": readFileSync(join(ROOT, "examples/search/index.html"), "utf8"),
    "files.json": JSON.stringify(NOTES),
  });
  assert.deepEqual(shown.slice(0, 2), ["Ready", "animals.txt: Kittens <b>purr</b> when they are content."]);
});

const fortunesIn = (name) =>
  readFileSync(join(FORTUNES, name), "utf8").split("\n%\n").filter((text) => text && text.length < 120);

testWithHub("classify learns which file a fortune is from, and its server says so", () => {
  const rows = ["food", "linux", "startrek"].flatMap((name) =>
    fortunesIn(name).slice(0, 80).map((text) => `"${text.replaceAll('"', '""')}",${name}`)
  );
  return inFolder({ "fortunes.csv": ["fortune,file", ...rows].join("\n") }, async (folder) => {
    const output = example("classify", join(folder, "fortunes.csv"), "fortune", "file", join(folder, "model"));
    assert.ok(Number(/Epoch 3: ([\d.]+)%/.exec(output)[1]) >= 85, output);
    const bodies = [{ texts: ["Pass the butter, please", "Spock, to the bridge"] }, { texts: [7] }, "{"];
    const replies = await evaluate(
      `const { default: server } = await import("${pathToFileURL(join(ROOT, "examples/classify_server.ts"))}");
      const post = (body) => server.fetch(new Request("http://localhost", { method: "POST", body: JSON.stringify(body) }));
      answer(await Promise.all(${JSON.stringify(bodies)}.map(async (body) => (await post(body)).json())));`,
      { permissions: ["--allow-all", `--config=${join(ROOT, "deno.json")}`], env: { MODEL: join(folder, "model") } },
    );
    assert.deepEqual(replies[0].predictions.map(({ label }) => label), ["food", "startrek"]);
    assert.ok(replies.slice(1).every(({ error }) => /expected/i.test(error)));
  });
});

testWithHub(
  "style lowers a language model's loss on held-out fortunes",
  () =>
    inFolder({ "style.txt": fortunesIn("startrek").join("\n\n") }, (folder) => {
      const output = example("style", join(folder, "style.txt"), "Captain,", join(folder, "adapter"), "--steps=15");
      const [before, after] = [...output.matchAll(/loss ([\d.]+)/g)].map(([, loss]) => Number(loss));
      assert.ok(after < before - 0.5, output);
      assert.deepEqual(readdirSync(join(folder, "adapter")).sort(), [
        "adapter_config.json",
        "adapter_model.safetensors",
      ]);
    }),
);
