// Shows how training is going: a bar on a terminal, and a line for each epoch elsewhere.
import { terminal } from "../host.ts";
import type { Means } from "./metrics.ts";

const BAR_WIDTH = 20;
const REDRAW_MS = 100;

function showDuration(seconds: number): string {
  const whole = Math.round(seconds);
  const pad = (n: number) => String(n).padStart(2, "0");
  if (whole < 60) return `${seconds < 10 ? seconds.toFixed(1) : whole}s`;
  const minutes = Math.floor(whole / 60);
  return minutes < 60 ? `${minutes}m${pad(whole % 60)}s` : `${Math.floor(minutes / 60)}h${pad(minutes % 60)}m`;
}

function showMetrics(metrics: Record<string, number>): string {
  return Object.entries(metrics).map(([name, value]) => `  ${name} ${value.toPrecision(4)}`).join("");
}

export class Progress {
  readonly #terminal = terminal();
  readonly #start = performance.now();
  #lastDrawn = -Infinity;
  #steps = 0;
  #epoch = 0;
  #loss = NaN;
  #others = "";
  #validation = "";

  /** `stepsPerEpoch` is learnt from the first epoch if the data does not say. */
  constructor(readonly firstEpoch: number, readonly epochs: number, private stepsPerEpoch: number | undefined) {}

  step(epoch: number, meanLoss: number, means: Means): void {
    this.#steps++;
    this.#epoch = epoch;
    if (!Number.isNaN(meanLoss)) this.#loss = meanLoss;
    if (performance.now() - this.#lastDrawn < REDRAW_MS) return;
    this.#others = showMetrics(means.values());
    this.#draw(false);
  }

  endEpoch(meanLoss: number, metrics: Record<string, number>, validation?: Record<string, number>): void {
    this.#loss = meanLoss;
    this.#others = showMetrics(metrics);
    this.#validation = validation ? `  validation:${showMetrics(validation).slice(1)}` : "";
    this.stepsPerEpoch ??= this.#steps;
    if (!this.#terminal) console.error(this.#status(false));
  }

  /** Makes room for other output. The next step draws the bar again. */
  clear(): void {
    this.#terminal?.write("\r\x1b[K");
    this.#lastDrawn = -Infinity;
  }

  finish(): void {
    if (this.#steps === 0) return;
    this.#draw(true);
    this.#terminal?.write("\n");
  }

  /** NaN where the amount of work is not known. */
  get #fraction(): number {
    return this.epochs < Infinity ? Math.min(1, this.#steps / (this.epochs * (this.stepsPerEpoch ?? NaN))) : NaN;
  }

  #status(finished: boolean): string {
    const elapsed = (performance.now() - this.#start) / 1000;
    const rate = this.#steps / elapsed;
    const fraction = this.#fraction;
    const time = finished || !(fraction < 1)
      ? `in ${showDuration(elapsed)}`
      : `${showDuration(elapsed / fraction - elapsed)} left`;
    const epoch = `epoch ${this.#epoch}${this.epochs < Infinity ? `/${this.firstEpoch + this.epochs - 1}` : ""}`;
    return `${epoch}  loss ${this.#loss.toPrecision(4)}${this.#others}${this.#validation}  ` +
      `${rate.toFixed(rate < 10 ? 1 : 0)} steps/s  ${time}`;
  }

  #draw(finished: boolean): void {
    if (!this.#terminal) return;
    const filled = Math.round(this.#fraction * BAR_WIDTH);
    const bar = Number.isNaN(filled) ? "" : `${"█".repeat(filled)}${"░".repeat(BAR_WIDTH - filled)} `;
    // A line that wrapped could not be redrawn.
    this.#terminal.write(`\r${(bar + this.#status(finished)).slice(0, (this.#terminal.columns || 80) - 1)}\x1b[K`);
    this.#lastDrawn = performance.now();
  }
}
