// The table in which kernels raise faults. Each dispatch that may raise one gets a serial number, and with it a slot.
import { InputError } from "../../errors.ts";
import type { PooledBuffer } from "./buffers.ts";
import { PendingCheck } from "./pending_checks.ts";
import type { Queue } from "./queue.ts";

/** As in fault.wgsl. A slot has the serial number of the last dispatch that raised a fault there, and its value. */
const SLOTS = 1024;

interface Check {
  readonly serial: number;
  /** `{}` in it stands for the kernel's value. */
  readonly message: string;
  settle(errors: Error[]): void;
}

export class FaultTable {
  readonly buffer: PooledBuffer;
  #serial = 0;
  #unread: Check[] = [];

  constructor(readonly queue: Queue) {
    this.buffer = queue.upload(new Int32Array(2 * SLOTS));
  }

  /** For a kernel that is about to be dispatched: the number to raise, and the check on its results. */
  open(message: string): [serial: number, check: PendingCheck] {
    if (this.#unread.length === SLOTS) this.flush();
    const serial = this.#serial = this.#serial % 2 ** 30 + 1;
    return [
      serial,
      new PendingCheck(new Promise((settle) => this.#unread.push({ serial, message, settle })), [serial]),
    ];
  }

  /** Starts to read the outcome of every check so far. */
  flush(): void {
    const checks = this.#unread;
    if (checks.length === 0) return;
    this.#unread = [];
    const deliver = (data: ArrayBuffer) => {
      const serials = new Int32Array(data);
      const values = new Float32Array(data);
      for (const { serial, message, settle } of checks) {
        const at = 2 * (serial % SLOTS);
        settle(serials[at] === serial ? [new InputError(message.replace("{}", String(values[at + 1])))] : []);
      }
    };
    const refuse = (error: Error) => checks.forEach(({ settle }) => settle([error]));
    this.queue.read(this.buffer, 0, 8 * SLOTS, this.queue.batch).then(deliver, refuse);
  }
}
