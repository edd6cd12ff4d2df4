// What lets a training step be judged on the device, and the host hear of it later.
import type { Deferral, Storage } from "../contract.ts";
import type { View } from "../view.ts";
import type { Dispatcher } from "./dispatcher.ts";
import { errorAmong, mergeChecks, PendingCheck, type PendingChecks } from "./pending_checks.ts";
import { StagingBuffer } from "./staging.ts";
import type { GpuStorage } from "./storage.ts";

function checksOf(views: readonly View[], notice: boolean): PendingChecks {
  return mergeChecks(views.map(({ storage }) => (storage as GpuStorage).pendingChecks)).filter((x) =>
    x.notice === notice
  );
}

export class GpuDeferral implements Deferral {
  readonly #staging: StagingBuffer;

  constructor(readonly gpu: Dispatcher) {
    this.#staging = new StagingBuffer(gpu.queue);
  }

  get backlog(): number {
    return this.gpu.queue.backlog;
  }

  readLater(x: View): Promise<number> {
    return this.#staging.note(x);
  }

  flush(): void {
    this.#staging.flush();
    this.gpu.faults.flush();
  }

  faultOf(views: readonly View[]): Promise<Error | undefined> {
    return errorAmong(checksOf(views, false));
  }

  soundness(views: readonly View[]): Storage | undefined {
    const { gpu } = this;
    const serials = PendingCheck.serialsBehind(checksOf(views, false));
    if (serials?.length === 0) return undefined;
    gpu.beginOperation();
    const sound = gpu.allocate("bool", 1, Int32Array.of(serials ? 1 : 0));
    sound.pendingChecks = checksOf(views, true);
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

  markGuard(guard: View, refusal: Promise<Error | undefined>, result?: View): void {
    const check = new PendingCheck(refusal.then((error) => error ? [error] : []));
    const storage = guard.storage as GpuStorage;
    storage.pendingChecks = [PendingCheck.of([...checksOf([guard], true), check], true)];
    storage.isGuard = true;
    if (result) (result.storage as GpuStorage).pendingChecks = [check, ...checksOf([result], false)];
  }
}
