// Tests of published models. The first run downloads them, so they are for CI and THOROUGH=1.
import { loadPretrained } from "../../mod.ts";
import { testWith, THIS_RUNTIME, thoroughly } from "./processes.ts";

const reachesHub = (name, body) => testWith(true, "", name, body);

/** Runs `body` on a model from the hub or its cache, under Deno alone. */
export function testPublished(name, task, options, what, body) {
  if (THIS_RUNTIME !== "deno") return;
  thoroughly(reachesHub)(`${name} ${what}`, async () => body(await loadPretrained(task, name, options)));
}
