// What lets a training step be judged on the device, and the host hear of it later.
import type { Deferral, Storage } from "../contract.ts";
import type { View } from "../view.ts";
import type { Dispatcher } from "./dispatcher.ts";
import { Doubt, type Doubts, errorAmong, mergeDoubts } from "./doubts.ts";
import { Ledger } from "./ledger.ts";
import type { GpuStorage } from "./storage.ts";

function doubtsOf(views: readonly View[], notice: boolean): Doubts {
  return mergeDoubts(views.map(({ storage }) => (storage as GpuStorage).doubts)).filter((x) => x.notice === notice);
}

export class GpuDeferral implements Deferral {
  readonly #ledger: Ledger;

  constructor(readonly gpu: Dispatcher) {
    this.#ledger = new Ledger(gpu.queue);
  }

  get backlog(): number {
    return this.gpu.queue.backlog;
  }

  readLater(x: View): Promise<number> {
    return this.#ledger.note(x);
  }

  flush(): void {
    this.#ledger.flush();
    this.gpu.faults.flush();
  }

  faultOf(views: readonly View[]): Promise<Error | undefined> {
    return errorAmong(doubtsOf(views, false));
  }

  soundness(views: readonly View[]): Storage | undefined {
    const { gpu } = this;
    const serials = Doubt.checksBehind(doubtsOf(views, false));
    if (serials?.length === 0) return undefined;
    gpu.beginOperation();
    const sound = gpu.allocate("bool", 1, Int32Array.of(serials ? 1 : 0));
    sound.doubts = doubtsOf(views, true);
    if (!serials) return sound;
    gpu.run({
      name: "a check for faults",
      source: () => "fn each(i: i32) { if (was_raised(serials[i])) { atomicStore(&sound[0], 0); } }",
      reads: { serials: gpu.allocate("int32", serials.length, Int32Array.from(serials)) },
      atomics: { sound },
      readsFaults: true,
      size: serials.length,
    });
    return sound;
  }

  seal(guard: View, refusal: Promise<Error | undefined>, result?: View): void {
    const doubt = new Doubt(refusal.then((error) => error ? [error] : []));
    const storage = guard.storage as GpuStorage;
    storage.doubts = [Doubt.of([...doubtsOf([guard], true), doubt], true)];
    storage.isGuard = true;
    if (result) (result.storage as GpuStorage).doubts = [doubt, ...doubtsOf([result], false)];
  }
}
