// Tests of published models. They download about 1.5 GB the first time, so the quick run leaves them out, and says so.
import { test } from "node:test";
import { loadPretrained } from "../../mod.ts";
import { testWith, THIS_RUNTIME, THOROUGH } from "./processes.ts";

/** One runtime is enough, as each of these takes a while. */
export function testWithHub(name, body) {
  if (THIS_RUNTIME !== "deno") return;
  if (THOROUGH) test(name, { timeout: 600_000 }, body);
  else testWith(false, "needs the hub, so left to CI and THOROUGH=1", name);
}

/** Runs `body` on a model from the hub or its cache. */
export function testPublished(name, task, options, what, body) {
  testWithHub(`${name} ${what}`, async () => body(await loadPretrained(task, name, options)));
}
