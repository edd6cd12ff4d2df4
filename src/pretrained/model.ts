// What the models of all tasks share.
import type { Settings } from "../models/config.ts";
import { Layer } from "../nn/layer.ts";
import type { Tensor } from "../tensor/tensor.ts";
import type { Origin } from "./origin.ts";

/** How a task's model is written out. @internal */
export interface Handover {
  /** How its class's name ends in transformers. With "Model" there is no head, and names lose their prefix. */
  readonly ending: string;
  /** Changes to config.json. */
  readonly settings?: Settings;
  /** Files of weights beside the main one, by their stems. */
  readonly weights?: Readonly<Record<string, Record<string, Tensor>>>;
}

/** A model from `loadPretrained`. It is a layer like any other, which `savePretrained` can write back. */
export abstract class Pretrained extends Layer {
  /** The pretrained network, without what is particular to the task. */
  abstract body: Layer;

  /** @internal */
  constructor(/** @internal */ readonly origin: Origin) {
    super();
  }

  /** @internal */
  abstract handover(): Handover;

  /** Its layers. */
  override printedArguments(): unknown[] {
    return [Object.fromEntries(Object.entries(this).filter(([, part]) => part instanceof Layer))];
  }
}
