// What a kernel knows of the thread that runs it. Each thread has its own instance, so its own globals.
import { Fault, ZEROS_ADDRESS } from "../../src/backend/cpu/protocol";

export const ZEROS: usize = ZEROS_ADDRESS;
const FAULT: usize = 2048;

export let scratch: usize = 0;

export function setScratch(address: usize): void {
  scratch = address;
}

export function raise(fault: Fault): void {
  atomic.store<i32>(FAULT, fault);
}

export function takeFault(): Fault {
  const fault = load<i32>(FAULT);
  if (fault != Fault.none) store<i32>(FAULT, Fault.none);
  return fault;
}

/** A kernel's field that its launcher gives as a boolean. */
export type Flag = i32;
