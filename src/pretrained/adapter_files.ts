// The files in which Python's PEFT keeps an adapter.
import { isTensor } from "../tensor/handle.ts";
import { childOf, keysOf } from "../tree/node.ts";
import type { Module } from "./lora.ts";
import { fieldNames } from "./names.ts";

export const CONFIG = "adapter_config.json";
export const WEIGHTS = "adapter_model";
/** How every tensor's name begins. */
export const ROOT = "base_model.model.";

export const joined = (...parts: string[]): string => parts.filter(Boolean).join(".");

/** A module's own tensors, each with the names that PyTorch may have for it. */
export function tensorsOf({ layer }: Module): [key: string, names: readonly string[]][] {
  const keys = keysOf(layer).map(String).filter((key) => isTensor(childOf(layer, key)));
  return keys.map((key) => [key, fieldNames(layer, key)]);
}
