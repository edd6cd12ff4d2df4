// Shows downloads on standard error: a line that is redrawn on a terminal, and elsewhere one for each file.
import type { DownloadProgress } from "../bytes/transfer.ts";
import { terminal } from "../host.ts";

const REDRAW_MS = 100;
/** Smaller files are gone too soon to read. */
const SHOWN_BYTES = 1e6;

const megabytes = (bytes: number) => (bytes / 1e6).toFixed(0);

export function showingProgress(): (progress: DownloadProgress) => void {
  const screen = terminal();
  let lastDrawn = -Infinity;
  return ({ url, loaded, total }) => {
    const isDone = loaded === total;
    if ((total ?? loaded) < SHOWN_BYTES || (!isDone && (!screen || performance.now() - lastDrawn < REDRAW_MS))) return;
    lastDrawn = performance.now();
    const line = `${url.slice(url.lastIndexOf("/") + 1)}  ${megabytes(loaded)} of ${total ? megabytes(total) : "?"} MB`;
    if (screen) screen.write(`\r\x1b[K${line}${isDone ? "\n" : ""}`);
    else console.error(line);
  };
}
