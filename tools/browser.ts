// Opens a page in headless Chromium, served on loopback, and waits for what it posts to /result.
import { spawn } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { text } from "node:stream/consumers";
import { isInstalled } from "./programs.ts";

/** CHROMIUM names another executable. */
const CHROMIUM = process.env.CHROMIUM ?? "chromium";
const QUIET = "--disable-quic --no-first-run --disable-background-networking --disable-component-update --disable-sync"
  .split(" ");
const TYPES: Record<string, string> = {
  html: "text/html",
  js: "text/javascript",
  ts: "application/typescript",
  json: "application/json",
};

export function hasChromium(): boolean {
  return isInstalled(CHROMIUM);
}

export interface Site {
  readonly origin: string;
  /** The body of the first POST. */
  readonly posted: Promise<string>;
  /** The paths that have been asked for, in order. */
  readonly requests: readonly string[];
  close(): void;
}

/** Serves `files`, by path. An `isolated` site may use threads. */
export async function serve(files: Record<string, string | Uint8Array>, isolated = false): Promise<Site> {
  const { promise: posted, resolve } = Promise.withResolvers<string>();
  const isolation = isolated
    ? { "cross-origin-opener-policy": "same-origin", "cross-origin-embedder-policy": "require-corp" }
    : {};
  const requests: string[] = [];
  const server = createServer(async (request, response) => {
    const path = request.url!.slice(1).split("?")[0];
    requests.push(path);
    if (request.method === "POST") resolve(await text(request));
    const type = `${TYPES[path.split(".").at(-1)!] ?? "text/plain"}; charset=utf-8`;
    response.writeHead(Object.hasOwn(files, path) ? 200 : 404, { "content-type": type, ...isolation }).end(
      Object.hasOwn(files, path) ? files[path] : "",
    );
  });
  await new Promise<void>((listening) => server.listen(0, "127.0.0.1", listening));
  const { port } = server.address() as { port: number };
  return {
    origin: `http://127.0.0.1:${port}`,
    posted,
    requests,
    close: () => void server.close().closeAllConnections(),
  };
}

/** Runs the module `main.js` of `files`, and returns the JSON of what its default export, a function, resolves to. */
export async function runInChromium(
  files: Record<string, string>,
  { isolated = false, seconds = 170 } = {},
): Promise<unknown> {
  const page = `<!doctype html><body><script type="module">
    const outcome = await import("./main.js").then((main) => main.default()).then((value) => ({ value }), (error) => ({ error: error.stack ?? String(error) }));
    fetch("result", { method: "POST", body: JSON.stringify(outcome) });
  </script>`;
  const site = await serve({ "index.html": page, ...files }, isolated);
  const profile = mkdtempSync(join(tmpdir(), "fluxion-chromium-"));
  // As root, Chromium will not start with its sandbox.
  const flags = [
    "--headless",
    "--enable-unsafe-webgpu",
    ...QUIET,
    `--user-data-dir=${profile}`,
    ...process.getuid?.() === 0 ? ["--no-sandbox"] : [],
  ];
  const browser = spawn(CHROMIUM, [...flags, `${site.origin}/index.html`], { stdio: ["ignore", "ignore", "pipe"] });
  // Its helpers write to the profile until they too have ended, which is when the pipe closes.
  browser.stderr.resume();
  const exited = new Promise((resolve) => browser.on("close", resolve));
  const timer = setTimeout(() => browser.kill(), 1000 * seconds);
  try {
    const { value, error } = JSON.parse(
      await Promise.race([site.posted, exited.then(() => '{ "error": "Chromium ended with no result" }')]),
    );
    if (error) throw new Error(error);
    return value;
  } finally {
    clearTimeout(timer);
    browser.kill();
    await exited;
    site.close();
    rmSync(profile, { recursive: true, force: true, maxRetries: 10 });
  }
}
